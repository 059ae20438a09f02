"""The likelihood with the latent fields integrated out, at fixed widths.

With data precision W^2, prior widths D and whitened amplitudes z, a residual r maps to the vector
[W (r - G D z), z] at the best z, whose squared length is r.T C^-1 r. This keeps its accuracy at a signal-to-noise
of 1e6, where the usual difference of two squares has none left.
"""

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.model.latents import Latents
from skyrecal.sampling.factors import Design, factor

_BATCH_ENTRIES = 1_000_000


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
        self.factor = factor(Design(latents, self.weight, self.sigma))
        log_determinant = np.log(abs(self.factor.upper.diagonal())).sum()
        self.log_norm = np.log(self.weight[valid] / np.sqrt(2 * np.pi)).sum() - log_determinant

    def project(self, residuals_k: Floats) -> Floats:
        """Shape (n, entry + amplitude), from (n, entry)."""
        stacked = np.zeros((len(residuals_k), len(self.weight) + self.latents.size))
        data, amplitudes = np.split(stacked, [len(self.weight)], axis=1)
        np.multiply(residuals_k, self.weight, out=data)
        self.factor.fit(data, amplitudes)
        return stacked

    def project_many(self, residuals_k: Floats) -> Floats:
        return np.vstack([self.project(residuals_k[part]) for part in batches(*residuals_k.shape)])

    def in_kelvin(self, whitened: Floats) -> Floats:
        """The data's part of a projected residual."""
        return whitened[..., : len(self.weight)] / np.where(self.weight > 0, self.weight, 1.0)
