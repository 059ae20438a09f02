"""The draw of the indices beta, given the sky s: least squares, then emcee.

    ln L = -sum over j of (d_j - m_j).T N_j^-1 (d_j - m_j) / 2
    m_j = sum over k of M_j Theta_k s (nu_j / nu_0)^beta_k

Theta_k picks spectral zone k, and M_j is the beam and the pixels of channel j.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from skyrecal.arrays import Floats
from skyrecal.model.mean_model import MeanModel
from skyrecal.sky.spectra import power_law

_EMCEE_STEPS = 5


@dataclass(frozen=True)
class IndexConditional:
    mean: MeanModel
    data_k: Floats  # less the CMB and zero levels
    weight: Floats
    seen_k: Floats  # M_j Theta_k s, with shape (row, zone)

    def _spectra(self, index: Floats) -> Floats:
        return power_law(self.mean.observations.log_frequency, index, self.mean.problem.spectrum.curvature)

    @property
    def _prior_sigma(self) -> Floats:
        return self.mean.model.parameters.prior_sigma[self.mean.part["index"]]

    def residuals(self, index: Floats) -> Floats:
        model_k = self.mean.observations.mix(self.seen_k[None], self._spectra(index))[0]
        prior = (index - self.mean.problem.spectrum.index) / self._prior_sigma
        return np.concatenate([(model_k - self.data_k) * self.weight, prior])

    def jacobian(self, index: Floats) -> Floats:
        observations = self.mean.observations
        slopes = (self._spectra(index) * observations.log_frequency)[:, None, :]
        return np.hstack(
            [observations.mix(self.seen_k.T[:, :, None], slopes) * self.weight, np.diag(1 / self._prior_sigma)]
        ).T

    def log_density(self, index: Floats) -> float:
        residuals = self.residuals(index)
        return float(self.mean.coordinates.log_jeffreys(self._spectra(index)[None])[0] - 0.5 * residuals @ residuals)

    def maximum(self) -> tuple[Floats, Floats]:
        """The least-squares solution and a root of its covariance. Neither depends on the chain's present index."""
        start = self.mean.best.values[self.mean.part["index"]]
        fit = optimize.least_squares(self.residuals, start, self.jacobian, method="lm", xtol=1e-9, ftol=1e-9)
        return fit.x, np.linalg.inv(np.linalg.cholesky(fit.jac.T @ fit.jac)).T

    def draw(self, index: Floats, rng: np.random.Generator) -> Floats:
        """Metropolis steps from the present index, proposed from the Gaussian at the maximum.

        A few steps that start at the maximum itself would not reach the conditional distribution.
        """
        import emcee  # slow to import, and every fit loads this module

        best, root = self.maximum()

        def propose(current: Floats, _: object) -> tuple[Floats, Floats]:
            normal = rng.standard_normal(current.shape)
            present = np.linalg.solve(root, (current - best).T).T
            return best + normal @ root.T, 0.5 * (normal**2 - present**2).sum(axis=1)

        sampler = emcee.EnsembleSampler(1, len(index), self.log_density, moves=emcee.moves.MHMove(propose))
        start = emcee.State(index[None], random_state=np.random.RandomState(rng.integers(2**32)).get_state())
        return sampler.run_mcmc(start, _EMCEE_STEPS, skip_initial_state_check=True, store=False).coords[0]
