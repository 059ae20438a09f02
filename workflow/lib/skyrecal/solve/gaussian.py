"""The posterior of a linear model with Gaussian priors. The local amplitudes are integrated out, as noise."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import fft, linalg, sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.solve.noise import Block, Noise
from skyrecal.solve.priors import Priors, Widths

_ROWS_AT_ONCE = 4096
_SKETCHED = 200
_ROUNDING = 1e-14  # of the precision's diagonal: this much more keeps it positive under very precise data


@dataclass(frozen=True)
class LinearModel:
    priors: Priors
    blocks: Sequence[Block]
    origin: Floats  # the amplitudes at which the blocks' residuals were found
    volume_slope: Floats  # a further slope of the cost: see `mode.py`


def _rectangles(amplitudes: Ints) -> Iterator[tuple[tuple[slice, slice], tuple[slice, slice]]]:
    """Where a block's square matrix lies in that of all the amplitudes. Slices are far faster than indices."""
    if not len(amplitudes):
        return
    edges = [0, *np.flatnonzero(np.diff(amplitudes) > 1) + 1, len(amplitudes)]
    runs = [(slice(amplitudes[start], amplitudes[stop - 1] + 1), slice(start, stop)) for start, stop in pairwise(edges)]
    for (rows, own_rows), (columns, own_columns) in product(runs, runs):
        yield (rows, columns), (own_rows, own_columns)


def _gram(whitener: sparse.csr_array, jacobian: Floats) -> Floats:
    """Of the whitened Jacobian, which is never whole in memory."""
    square = np.zeros((jacobian.shape[1],) * 2)
    for start in range(0, len(jacobian), _ROWS_AT_ONCE):
        columns = whitener[start : start + _ROWS_AT_ONCE] @ jacobian
        square += columns.T @ columns
    return square


class WhitenedData:
    """A linear model's data at one size of their noise. It can be used again while only the shared priors change."""

    def __init__(self, model: LinearModel, widths: Widths) -> None:
        self.noises = [Noise(block, model.priors.local, widths) for block in model.blocks]
        self.information = np.zeros((len(model.origin), len(model.origin)))
        for block, noise in zip(model.blocks, self.noises, strict=True):
            square = _gram(noise.whitener, block.jacobian)
            for among_all, in_block in _rectangles(block.amplitudes):
                self.information[among_all] += square[in_block]


class Gaussian:
    def __init__(self, model: LinearModel, widths: Widths, data: WhitenedData | None = None) -> None:
        self.model = model
        self.widths = widths
        self.data = data or WhitenedData(model, widths)
        self.prior_sigma = model.priors.sigma_at(widths)
        self._free = np.flatnonzero(self.prior_sigma)  # the others are held, as most of a diagnosis's are
        precision = np.empty((len(self._free), len(self._free)))
        for among_all, among_free in _rectangles(self._free):
            precision[among_free] = self.data.information[among_all]
        precision *= self.prior_sigma[self._free]
        precision *= self.prior_sigma[self._free, None]
        np.fill_diagonal(precision, 1 + (1 + _ROUNDING) * precision.diagonal())
        # The transpose of a symmetric matrix is in the order that LAPACK works on in place.
        upper = linalg.cholesky(precision.T, overwrite_a=True, check_finite=False)
        self._log_volume = -np.log(upper.diagonal()).sum()
        self._triangle = linalg.lapack.dtrtri(upper, overwrite_c=True)[0]  # the root's rows for the free amplitudes
        self._triangle *= self.prior_sigma[self._free, None]

    def with_volume_slope(self, slope: Floats) -> "Gaussian":
        """It keeps all that does not depend on the mean."""
        other = copy(self)
        other.model = replace(self.model, volume_slope=slope)
        other.__dict__ = {name: own for name, own in vars(other).items() if name not in ("mean", "residuals")}
        return other

    def departures(self, amplitudes: Floats) -> Floats:
        """From the prior's mean, in its widths."""
        return (amplitudes - self.model.priors.mean) / np.where(self.prior_sigma > 0, self.prior_sigma, np.inf)

    def _pull(self, residuals: Sequence[Floats]) -> Floats:
        """The slope of the log likelihood in the amplitudes."""
        pull = -self.model.volume_slope
        for block, noise, residual in zip(self.model.blocks, self.data.noises, residuals, strict=True):
            pull[block.amplitudes] += noise.whitener.T @ (noise.whitener @ residual) @ block.jacobian
        return pull

    def peak_from(self, amplitudes: Floats, residuals: Sequence[Floats]) -> Floats:
        """One Newton step from a point at which the data leave these residuals."""
        of_prior = self.departures(amplitudes) / np.where(self.prior_sigma > 0, self.prior_sigma, np.inf)
        slope = self._pull(residuals) - of_prior
        return amplitudes + self.root_times(self.along_root(slope[:, None]))[:, 0]

    def cost(self, amplitudes: Floats, residuals: Sequence[Floats]) -> float:
        """Chi-square, with the prior's share and the volume's."""
        pairs = zip(self.data.noises, residuals, strict=True)
        of_data = sum(np.sum((noise.whitener @ residual) ** 2) for noise, residual in pairs)
        of_volume = 2 * self.model.volume_slope @ (amplitudes - self.model.origin)
        return float(of_data + np.sum(self.departures(amplitudes) ** 2) + of_volume)

    def residuals_at(self, amplitudes: Floats) -> list[Floats]:
        change = amplitudes - self.model.origin
        return [block.residual - block.jacobian @ change[block.amplitudes] for block in self.model.blocks]

    @cached_property
    def mean(self) -> Floats:
        return self.peak_from(self.model.origin, [block.residual for block in self.model.blocks])

    @cached_property
    def residuals(self) -> list[Floats]:
        return self.residuals_at(self.mean)

    @property
    def misfit(self) -> float:
        return self.cost(self.mean, self.residuals)

    @property
    def chi_square(self) -> float:
        """The misfit without the volume's share."""
        return self.misfit - 2 * float(self.model.volume_slope @ (self.mean - self.model.origin))

    @property
    def n_free(self) -> int:
        return len(self._free)

    def root(self, amplitudes: Ints | slice = slice(None)) -> Floats:
        """Their covariance is root @ root.T. It has a column for each free amplitude."""
        row = np.arange(len(self.prior_sigma))[amplitudes]
        is_free = self.prior_sigma[row] > 0
        root = np.zeros((len(row), self.n_free))
        root[is_free] = self._triangle[np.searchsorted(self._free, row[is_free])]
        return root

    def along_root(self, sums: Floats) -> Floats:
        """root.T @ sums"""
        return linalg.blas.dtrmm(1.0, self._triangle, sums[self._free], trans_a=True)

    def sigma_of(self, sums: Floats) -> Floats:
        """The error of each row's sum of the amplitudes."""
        return np.linalg.norm(self.along_root(sums.T), axis=0)

    def root_times(self, normal: Floats) -> Floats:
        product = np.zeros((len(self.prior_sigma), normal.shape[1]))
        product[self._free] = linalg.blas.dtrmm(1.0, self._triangle, normal)
        return product

    @cached_property
    def sigma(self) -> Floats:
        variance = np.einsum("ij,ij->i", self._triangle, self._triangle)
        return np.sqrt(np.bincount(self._free, variance, len(self.prior_sigma)))

    @cached_property
    def influence(self) -> tuple[Floats, list[Floats]]:
        """The slope of ln det(precision) / 2; and each datum's leverage, its own share in the fit to it.

        That slope is the sum, over the data, of how each one's gradient changes along the fit's response to it.
        """
        upper = linalg.lapack.dlauum(self._triangle)[0]
        slope = np.zeros(len(self.prior_sigma))
        leverages = []
        for block, noise in zip(self.model.blocks, self.data.noises, strict=True):
            if block.curvature_along is None:
                sketched = noise.whitener @ (block.jacobian @ self._sketch[block.amplitudes])
                leverages.append(np.square(sketched).sum(axis=1).clip(0, 1))
                continue
            columns = noise.whitener @ block.jacobian
            is_free = self.prior_sigma[block.amplitudes] > 0
            own = np.empty((is_free.sum(), is_free.sum()), order="F")
            for among_free, in_block in _rectangles(np.searchsorted(self._free, block.amplitudes[is_free])):
                own[in_block] = upper[among_free]
            responses = np.zeros_like(columns)
            responses[:, is_free] = linalg.blas.dsymm(1.0, own, columns.compress(is_free, axis=1).T).T
            leverages.append(np.einsum("ij,ij->i", responses, columns).clip(0, 1))
            slope[block.amplitudes] += block.curvature_along(noise.whitener.T @ responses)
        return slope, leverages

    @property
    def _sketch(self) -> Floats:
        """A few mixtures of the root's columns. They give each leverage only roughly, but sums of many well."""
        step = max(1, len(self._free) // _SKETCHED)
        mixtures = sparse.eye_array(len(self._free), format="csc")[:, ::step].toarray() * np.sqrt(step)
        return self.root_times(fft.dct(mixtures, type=4, norm="ortho", axis=0))

    @property
    def share_measured(self) -> Floats:
        """For each amplitude, the share of its prior variance that the data take away."""
        return (
            1 - np.divide(self.sigma, self.prior_sigma, out=np.ones(len(self.sigma)), where=self.prior_sigma > 0) ** 2
        )

    @property
    def log_evidence(self) -> float:
        """At these widths."""
        pairs = zip(self.data.noises, self.model.blocks, strict=True)
        norm = sum(np.log(noise.whitener.diagonal() / block.unit / np.sqrt(2 * np.pi)).sum() for noise, block in pairs)
        return float(norm + self._log_volume - self.misfit / 2)

    def weigh(self, amplitudes: Ints) -> tuple[Floats, Floats, Floats]:
        """For a change of these amplitudes that the prior does not hold back, while all the others follow it:

        the information that the data have on it, their pull on it, and the others' response (amplitude, change).
        """
        overlap = self.along_root(self.data.information[:, amplitudes])
        information = self.data.information[np.ix_(amplitudes, amplitudes)] - overlap.T @ overlap
        return information, self._pull(self.residuals)[amplitudes], -self.root_times(overlap)
