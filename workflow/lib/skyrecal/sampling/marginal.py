"""The likelihood with the latent fields integrated out, at fixed widths.

With data precision W^2 and prior widths D, the whitened amplitudes z have precision M = 1 + D G.T W^2 G D.
A residual r maps to the vector [W (r - G D z), z] at the best z, whose squared length is r.T C^-1 r. This
keeps its accuracy at a signal-to-noise of 1e6, where the usual difference of two squares has none left.
"""

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.model.latents import Latents

_BATCH_ENTRIES = 1_000_000
_SHARP = 1e14  # past this squared signal-to-noise, rounding in M swamps the 1 that the prior adds


def batches(count: int, length: int) -> list[slice]:
    """Slices of a batch, each small enough that its vectors of `length` stay in cache."""
    size = max(16, _BATCH_ENTRIES // length)
    return [slice(start, start + size) for start in range(0, count, size)]


class Marginal:
    def __init__(self, latents: Latents, log_widths: Floats) -> None:
        self.latents, self.log_widths = latents, log_widths
        valid = latents.observations.valid
        self.weight = np.zeros(len(valid))
        self.weight[valid] = latents.data_variance.at(log_widths)[valid] ** -0.5
        self.sigma = np.sqrt(latents.variance.at(log_widths))
        precision = latents.gram(self.weight**2) * self.sigma
        precision *= self.sigma[:, None]
        self._sharp = bool(precision.diagonal().max(initial=0.0) > _SHARP)
        self._upper = np.asfortranarray(self._factor_by_qr()) if self._sharp else self._factor_by_cholesky(precision)
        log_determinant = np.log(abs(self._upper.diagonal())).sum()
        self.log_norm = np.log(self.weight[valid] / np.sqrt(2 * np.pi)).sum() - log_determinant

    @staticmethod
    def _factor_by_cholesky(precision: Floats) -> Floats:
        precision[np.diag_indices(len(precision))] += 1
        # Transposed, the lower triangle is an upper one in Fortran order, which LAPACK takes uncopied.
        return linalg.cholesky(precision.T, overwrite_a=True, check_finite=False)

    def _factor_by_qr(self) -> Floats:
        """The same factor, from [1; W G D] and not from its square. Slower, and good to twice the digits."""
        root = self.latents.gram_root(self.weight) * self.sigma
        return np.triu(linalg.lapack.dtpqrt(len(root), min(64, self.latents.size), np.eye(self.latents.size), root)[0])

    def _solve(self, values: Floats, part: slice = slice(None), *, transposed: bool = False) -> Floats:
        return linalg.solve_triangular(self._upper[part, part], values.T, trans=int(transposed), check_finite=False).T

    def project(self, residuals_k: Floats) -> Floats:
        """Shape (n, entry + amplitude), from (n, entry)."""
        stacked = np.zeros((len(residuals_k), len(self.weight) + self.latents.size))
        data, amplitudes = np.split(stacked, [len(self.weight)], axis=1)
        np.multiply(residuals_k, self.weight, out=data)
        for _ in range(3 if self._sharp else 1):  # further passes take out the rounding errors of the first
            pulled = self.latents.transpose(data * self.weight) * self.sigma - amplitudes
            step = self._solve(self._solve(pulled, transposed=True))
            amplitudes += step
            data -= self.latents.signal(step * self.sigma) * self.weight
        return stacked

    def project_many(self, residuals_k: Floats) -> Floats:
        return np.vstack([self.project(residuals_k[part]) for part in batches(*residuals_k.shape)])

    def in_kelvin(self, whitened: Floats) -> Floats:
        """The data's part of a projected residual."""
        return whitened[..., : len(self.weight)] / np.where(self.weight > 0, self.weight, 1.0)

    def fluctuation(self, rng: np.random.Generator, count: int, first: int = 0) -> Floats:
        """Draws of z about its mean. The trailing ones, from `first` on, can be drawn alone."""
        return self._solve(rng.standard_normal((count, self.latents.size - first)), slice(first, None))

    def covariance_root(self, first: int = 0) -> Floats:
        """A lower triangular R for which R.T R is the covariance of z from `first` on."""
        block = self._upper[first:, first:]
        return linalg.lapack.dtrtri(block)[0].T if block.size else block
