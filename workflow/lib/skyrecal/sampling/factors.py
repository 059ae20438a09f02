"""Two factorisations of one Gaussian problem: whitened data w = A z + noise, with z and the noise standard normal.

Here A = W G D, for data precision W^2 and prior widths D. The amplitudes z have precision 1 + A.T A, and the data
have covariance 1 + A A.T. Either matrix gives everything, so the smaller one is factored.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.model.latents import Latents

# Squared signal-to-noise ratios. Past these, rounding in the matrix swamps the 1 that is added to it.
_SHARP_AMPLITUDE, _SHARP_DATA = 1e14, 1e12
_FEW_DATA = 0.6  # for each amplitude: below this, the data's covariance is the cheaper matrix

Diagonals = tuple[Floats, Callable[[], Floats]]


@dataclass(frozen=True)
class Design:
    """A, on batches along the first axis."""

    latents: Latents
    weight: Floats
    sigma: Floats

    def apply(self, amplitudes: Floats) -> Floats:
        return self.latents.signal(amplitudes * self.sigma) * self.weight

    def adjoint(self, data: Floats) -> Floats:
        return self.latents.transpose(data * self.weight) * self.sigma

    def dense_adjoint(self) -> Floats:
        matrix = self.latents.dense_transpose()
        matrix *= self.weight
        matrix *= self.sigma[:, None]
        return matrix


def _cholesky_with_identity(lower: Floats) -> Floats:
    lower[np.diag_indices(len(lower))] += 1
    # Transposed, the lower triangle is an upper one in Fortran order, which LAPACK takes uncopied.
    return linalg.cholesky(lower.T, overwrite_a=True, check_finite=False)


def _solve(upper: Floats, values: Floats, *, transposed: bool = False) -> Floats:
    return linalg.solve_triangular(upper, values.T, trans=int(transposed), check_finite=False).T


def _inverse(upper: Floats) -> Floats:
    return linalg.lapack.dtrtri(upper)[0] if upper.size else upper


class AmplitudeFactor:
    """upper.T upper = 1 + A.T A."""

    def __init__(self, design: Design) -> None:
        self.design, latents = design, design.latents
        precision = latents.gram(design.weight**2) * design.sigma
        precision *= design.sigma[:, None]
        self._sharp = bool(precision.diagonal().max(initial=0.0) > _SHARP_AMPLITUDE)
        self.upper = self._factor_by_qr() if self._sharp else _cholesky_with_identity(precision)

    def _factor_by_qr(self) -> Floats:
        """The same factor, from [1; A] and not from its square. Slower, and good to twice the digits."""
        size, root = self.design.latents.size, self.design.latents.gram_root(self.design.weight) * self.design.sigma
        return np.asfortranarray(np.triu(linalg.lapack.dtpqrt(len(root), min(64, size), np.eye(size), root)[0]))

    def fit(self, data: Floats, amplitudes: Floats) -> None:
        """In place: the amplitudes go from zero to their mean, and the data to what those leave."""
        for _ in range(3 if self._sharp else 1):  # further passes take out the rounding errors of the first
            step = _solve(self.upper, _solve(self.upper, self.design.adjoint(data) - amplitudes, transposed=True))
            amplitudes += step
            data -= self.design.apply(step)

    def fluctuation(self, rng: np.random.Generator, count: int, first: int = 0) -> Floats:
        """Draws of z about its mean, from amplitude `first` on."""
        return _solve(self.upper[first:, first:], rng.standard_normal((count, len(self.upper) - first)))

    def measured(self, parts: list[slice]) -> list[Floats]:
        """For each run of amplitudes, in order, the prior covariance less the posterior's."""
        first = parts[0].start
        root = _inverse(self.upper[first:, first:])
        blocks = (root[part.start - first : part.stop - first] for part in parts)
        return [np.eye(len(block)) - block @ block.T for block in blocks]

    def diagonals(self) -> Diagonals:
        """Each amplitude's variance, and a function that gives the share of each datum that the amplitudes absorb."""
        root, design = _inverse(self.upper).T, self.design
        return (root**2).sum(axis=0), lambda: design.latents.signal_variance(root * design.sigma) * design.weight**2


class DataFactor:
    """upper.T upper = 1 + A A.T. Its methods do what those of AmplitudeFactor do."""

    def __init__(self, design: Design, covariance: Floats) -> None:
        self.design, self._passes = design, 1 if covariance.trace() < _SHARP_DATA**0.5 else 2
        self.upper = _cholesky_with_identity(covariance)
        self._roots: dict[int, Floats] = {}

    def fit(self, data: Floats, amplitudes: Floats) -> None:
        solved = np.zeros_like(data)
        for _ in range(self._passes):
            change = _solve(self.upper, _solve(self.upper, data - solved, transposed=True))
            solved += change
            amplitudes += (step := self.design.adjoint(change))
            data -= self.design.apply(step)

    def fluctuation(self, rng: np.random.Generator, count: int, first: int = 0) -> Floats:
        if first:  # the chains ask for these again and again
            return rng.standard_normal((count, self.design.latents.size - first)) @ self._trailing_root(first).T
        # A draw from the prior, less the fit to data simulated from it.
        drawn = rng.standard_normal((count, self.design.latents.size))
        fitted = np.zeros_like(drawn)
        self.fit(self.design.apply(drawn) + rng.standard_normal((count, len(self.upper))), fitted)
        return drawn - fitted

    def _trailing_root(self, first: int) -> Floats:
        if first not in self._roots:
            share, axes = np.linalg.eigh(self.measured([slice(first, self.design.latents.size)])[0])
            self._roots[first] = axes * np.sqrt((1 - share).clip(0))
        return self._roots[first]

    def measured(self, parts: list[slice]) -> list[Floats]:
        adjoint = self.design.dense_adjoint()
        blocks = (_solve(self.upper, adjoint[part], transposed=True) for part in parts)
        return [block @ block.T for block in blocks]

    def diagonals(self) -> Diagonals:
        measured = (_solve(self.upper, self.design.dense_adjoint(), transposed=True) ** 2).sum(axis=1)
        return 1 - measured, lambda: 1 - (_inverse(self.upper) ** 2).sum(axis=1)


def factor(design: Design) -> AmplitudeFactor | DataFactor:
    if len(design.weight) < _FEW_DATA * design.latents.size:
        adjoint = design.dense_adjoint()
        if np.vdot(adjoint, adjoint) < _SHARP_DATA:
            return DataFactor(design, adjoint.T @ adjoint)
    return AmplitudeFactor(design)
