"""The Gibbs step for the spectral indices, given the sky: least squares, then emcee."""

from dataclasses import dataclass

import emcee
import numpy as np
from scipy import optimize

from skyrecal.arrays import Floats
from skyrecal.model.forward import Forward
from skyrecal.model.layout import power_law

_EMCEE_STEPS = 5


@dataclass(frozen=True)
class IndexConditional:
    forward: Forward
    data_k: Floats  # less the CMB and zero levels
    weight: Floats
    seen_k: Floats  # what the beams see of each zone at the target's frequency, (row, zone)

    def _spectra(self, index: Floats) -> Floats:
        return power_law(self.forward.observations.log_frequency, index, self.forward.layout.problem.spectrum.curvature)

    @property
    def _prior_sigma(self) -> Floats:
        return self.forward.layout.parameters.prior_sigma[self.forward.part["index"]]

    def residuals(self, index: Floats) -> Floats:
        model_k = self.forward.observations.mix(self.seen_k[None], self._spectra(index))[0]
        prior = (index - self.forward.layout.problem.spectrum.index) / self._prior_sigma
        return np.concatenate([(model_k - self.data_k) * self.weight, prior])

    def jacobian(self, index: Floats) -> Floats:
        observations = self.forward.observations
        slopes = (self._spectra(index) * observations.log_frequency)[:, None, :]
        return np.hstack(
            [observations.mix(self.seen_k.T[:, :, None], slopes) * self.weight, np.diag(1 / self._prior_sigma)]
        ).T

    def log_density(self, index: Floats) -> float:
        residuals = self.residuals(index)
        return float(self.forward.chart.log_jeffreys(self._spectra(index)[None])[0] - 0.5 * residuals @ residuals)

    def maximum(self) -> tuple[Floats, Floats]:
        """The least-squares solution and a root of its covariance. Neither depends on the chain's present index."""
        start = self.forward.centre.values[self.forward.part["index"]]
        fit = optimize.least_squares(self.residuals, start, self.jacobian, method="lm", xtol=1e-9, ftol=1e-9)
        return fit.x, np.linalg.inv(np.linalg.cholesky(fit.jac.T @ fit.jac)).T

    def draw(self, index: Floats, rng: np.random.Generator) -> Floats:
        """Metropolis steps from the present index, proposed from the Gaussian at the maximum.

        A few steps that start at the maximum itself would not reach the conditional distribution.
        """
        best, root = self.maximum()

        def propose(current: Floats, _: object) -> tuple[Floats, Floats]:
            normal = rng.standard_normal(current.shape)
            present = np.linalg.solve(root, (current - best).T).T
            return best + normal @ root.T, 0.5 * (normal**2 - present**2).sum(axis=1)

        sampler = emcee.EnsembleSampler(1, len(index), self.log_density, moves=emcee.moves.MHMove(propose))
        start = emcee.State(index[None], random_state=np.random.RandomState(rng.integers(2**32)).get_state())
        return sampler.run_mcmc(start, _EMCEE_STEPS, skip_initial_state_check=True, store=False).coords[0]
