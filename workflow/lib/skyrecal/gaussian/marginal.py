"""The likelihood with the Gaussian terms integrated out, at fixed scales.

With data precision W^2, prior widths D and whitened amplitudes z, a residual r maps to the vector
[W (r - G D z), z] at the best z, whose squared length is r.T C^-1 r. This keeps its accuracy at a signal-to-noise
of 1e6, where the usual difference of two squares has none left.
"""

import numpy as np

from skyrecal.arrays import Floats, batches
from skyrecal.gaussian.factors import Design, factor
from skyrecal.gaussian.pixel_blocks import BlockFactor
from skyrecal.gaussian.terms import Terms


def data_weights(terms: Terms, log_scales: Floats) -> Floats:
    """W. An entry that has no noise term is not among the data, and has no weight."""
    variance = terms.noise_variance.at(log_scales) * terms.noise_factor
    return np.where((variance > 0) & terms.used, variance, np.inf) ** -0.5


class Marginal:
    """The data's covariance C at one value of the scales, in factored form."""

    def __init__(self, terms: Terms, log_scales: Floats) -> None:
        self.terms, self.log_scales = terms, log_scales
        self.weight, self.sigma = data_weights(terms, log_scales), np.sqrt(terms.variance.at(log_scales))
        design = Design(terms, self.weight, self.sigma)
        self.factor = BlockFactor(design) if terms.n_local else factor(design)
        self.log_norm = np.log(self.weight[self.weight > 0] / np.sqrt(2 * np.pi)).sum() - self.factor.log_determinant

    def project(self, residuals_k: Floats) -> Floats:
        """Shape (n, entry + amplitude), from (n, entry)."""
        stacked = np.zeros((len(residuals_k), len(self.weight) + self.terms.size))
        for part in batches(len(stacked), len(self.weight) // 4):
            data, amplitudes = np.split(stacked[part], [len(self.weight)], axis=1)
            np.multiply(residuals_k[part], self.weight, out=data)
            self.factor.fit(data, amplitudes)
        return stacked

    def in_kelvin(self, whitened: Floats) -> Floats:
        """The data's part of a projected residual."""
        return whitened[..., : len(self.weight)] / np.where(self.weight > 0, self.weight, 1.0)
