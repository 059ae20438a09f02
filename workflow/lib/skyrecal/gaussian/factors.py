"""Two factorisations of one Gaussian problem: whitened data w = A z + noise, with z and the noise standard normal.

Here A = W G D, for data precision W^2 and prior widths D. The amplitudes z have precision 1 + A.T A, and the data
have covariance 1 + A A.T. Either matrix gives everything, so the smaller one is factored.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.gaussian.terms import Terms

# Squared signal-to-noise ratios. Past these, rounding in the matrix swamps the 1 that is added to it.
_SHARP_AMPLITUDE, _SHARP_DATA = 1e14, 1e12
_FEW_DATA = 0.7  # for each amplitude: below this, the data's covariance is the cheaper matrix


@dataclass(frozen=True)
class Design:
    """A, on batches along the first axis."""

    terms: Terms
    weight: Floats
    sigma: Floats

    def apply(self, amplitudes: Floats) -> Floats:
        return self.terms.apply(amplitudes * self.sigma) * self.weight

    def adjoint(self, data: Floats) -> Floats:
        return self.terms.adjoint(data * self.weight) * self.sigma

    def dense_adjoint(self) -> Floats:
        matrix = self.terms.dense_adjoint()
        matrix *= self.weight
        matrix *= self.sigma[:, None]
        return matrix


def cholesky_with_identity(lower: Floats) -> Floats:
    lower[np.diag_indices(len(lower))] += 1
    # Transposed, the lower triangle is an upper one in Fortran order, which LAPACK takes uncopied.
    return linalg.cholesky(lower.T, overwrite_a=True, check_finite=False)


def log_determinant(triangles: Floats) -> float:
    return float(np.log(abs(triangles.diagonal(axis1=-2, axis2=-1))).sum())


def inverse_root(information: Floats, prior_precision: Floats) -> Floats:
    """A root of the inverse of their sum. A direction that neither holds gets a huge variance."""
    precision = information + prior_precision
    precision[np.diag_indices(len(precision))] *= 1 + 1e-14 * len(precision)
    upper = linalg.cholesky(precision + 1e-12 * np.eye(len(precision)))
    return linalg.lapack.dtrtri(upper)[0]


def solve(upper: Floats, values: Floats, *, transposed: bool = False) -> Floats:
    return linalg.solve_triangular(upper, values.T, trans=int(transposed), check_finite=False).T


class AmplitudeFactor:
    """upper.T upper = 1 + A.T A."""

    def __init__(self, design: Design) -> None:
        self.design, terms = design, design.terms
        precision = terms.gram(design.weight**2) * design.sigma
        precision *= design.sigma[:, None]
        self._sharp = bool(precision.diagonal().max(initial=0.0) > _SHARP_AMPLITUDE)
        self.upper = self._factor_by_qr() if self._sharp else cholesky_with_identity(precision)
        self.log_determinant = log_determinant(self.upper)

    def _factor_by_qr(self) -> Floats:
        """The same factor, from [1; A] and not from its square. Slower, and good to twice the digits."""
        size, root = self.design.terms.size, self.design.terms.gram_root(self.design.weight) * self.design.sigma
        return np.asfortranarray(np.triu(linalg.lapack.dtpqrt(len(root), min(64, size), np.eye(size), root)[0]))

    def fit(self, data: Floats, amplitudes: Floats) -> None:
        """In place: the amplitudes go from zero to their mean, and the data to what those leave."""
        for _ in range(3 if self._sharp else 1):  # further passes take out the rounding errors of the first
            step = solve(self.upper, solve(self.upper, self.design.adjoint(data) - amplitudes, transposed=True))
            amplitudes += step
            data -= self.design.apply(step)

    def fluctuation(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws of z about its mean."""
        return solve(self.upper, rng.standard_normal((count, len(self.upper))))

    def trailing_root(self, first: int) -> Floats:
        """A root of the posterior covariance of the amplitudes from `first` on."""
        block = self.upper[first:, first:]
        return linalg.lapack.dtrtri(block)[0] if block.size else block

    def explained(self, amplitudes: Floats) -> Floats:
        """The prior covariance less the posterior's, times each vector."""
        return amplitudes - solve(self.upper, solve(self.upper, amplitudes, transposed=True))


class DataFactor:
    """upper.T upper = 1 + A A.T. Its methods do what those of AmplitudeFactor do."""

    def __init__(self, design: Design, covariance: Floats) -> None:
        self.design, self._passes = design, 1 if covariance.trace() < _SHARP_DATA**0.5 else 2
        self.upper = cholesky_with_identity(covariance)
        self.log_determinant = log_determinant(self.upper)

    def fit(self, data: Floats, amplitudes: Floats) -> None:
        solved = np.zeros_like(data)
        for _ in range(self._passes):
            change = solve(self.upper, solve(self.upper, data - solved, transposed=True))
            solved += change
            amplitudes += (step := self.design.adjoint(change))
            data -= self.design.apply(step)

    def fluctuation(self, rng: np.random.Generator, count: int) -> Floats:
        # A draw from the prior, less the fit to data simulated from it.
        drawn = rng.standard_normal((count, self.design.terms.size))
        fitted = np.zeros_like(drawn)
        self.fit(self.design.apply(drawn) + rng.standard_normal((count, len(self.upper))), fitted)
        return drawn - fitted

    def trailing_root(self, first: int) -> Floats:
        block = solve(self.upper, self.design.dense_adjoint()[first:], transposed=True)
        share, axes = np.linalg.eigh(block @ block.T)
        return axes * np.sqrt((1 - share).clip(0))

    def explained(self, amplitudes: Floats) -> Floats:
        fitted = np.zeros_like(amplitudes)
        self.fit(self.design.apply(amplitudes), fitted)
        return fitted


def factor(design: Design) -> AmplitudeFactor | DataFactor:
    if len(design.weight) < _FEW_DATA * design.terms.size:
        adjoint = design.dense_adjoint()
        if np.vdot(adjoint, adjoint) < _SHARP_DATA:
            return DataFactor(design, adjoint.T @ adjoint)
    return AmplitudeFactor(design)
