"""The posterior of theta at fixed widths, with the pixels and the latent fields integrated out.

`log_density` holds the variance of the cells' noise at its central value, but for the first-order change of the
determinant. `complete` then draws that noise and returns the weight that turns it into the exact density.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.model.forward import State
from skyrecal.model.nuisance import Nuisance
from skyrecal.model.widths import TARGET_NOISE
from skyrecal.sampling.marginal import Marginal, batches

# Within these sizes, the data are compressed to one number for each feature.
_MAX_FEATURES, _MAX_COMPRESSED_ENTRIES = 1500, 1e8
_STEP = 1e-5


@dataclass(frozen=True)
class Evaluation:
    state: State
    log_density: Floats
    residuals: Floats
    noise_amplitudes: Floats  # the whitened mean of the visible modes of the cells' noise


def measured_share(nuisance: Nuisance, marginal: Marginal) -> Floats:
    """For each cell, the fraction of its noise variance that the references remove."""
    blocks = zip(nuisance.noise_modes, marginal.factor.measured(nuisance.noise_groups), strict=True)
    return np.concatenate([(modes @ measured * modes).sum(axis=1) for modes, measured in blocks])


class Density:
    def __init__(self, nuisance: Nuisance, marginal: Marginal, share: Floats) -> None:
        self.nuisance, self.marginal, self.share = nuisance, marginal, share
        self.forward = forward = nuisance.forward
        self.noise_scale = nuisance.width(TARGET_NOISE, marginal.log_widths)
        self._pull_squared = (forward.pull / self.noise_scale) ** 2
        self._n_entries = len(marginal.weight)
        self._noise = slice(self._n_entries + nuisance.noise_part.start, None)
        self._scales = forward.part["reference_scale"]
        self._compressed: tuple[Floats, Floats] | None = None
        n_features = forward.at_centre.features.shape[1]
        small = n_features <= _MAX_FEATURES and n_features * self._n_entries <= _MAX_COMPRESSED_ENTRIES
        if small and not forward.free_spectra:
            self._compressed = self._compress()

    def data_residuals_k(self, state: State) -> Floats:
        return self.nuisance.data_k - self.forward.signal(state.features, state.spectra)

    def _compress(self) -> tuple[Floats, Floats]:
        """Matrices that take [change of the features, 1] to short residuals, and to the noise amplitudes."""
        centre = self.forward.at_centre
        steps = -np.eye(centre.features.shape[1])
        stacked = np.empty((len(steps) + 1, self._n_entries + self.nuisance.latents.size))
        for part in batches(len(steps), self._n_entries):
            stacked[:-1][part] = self.marginal.project(self.forward.signal(steps[part], centre.spectra))
        stacked[-1:] = self.marginal.project(self.data_residuals_k(centre))
        noise = stacked[:, self._noise].copy()
        upper = linalg.qr(stacked.T, overwrite_a=True, mode="raw", check_finite=False)[1]
        return np.ascontiguousarray(upper.T), noise

    def _through(self, matrix: Floats, state: State) -> Floats:
        return (state.features - self.forward.at_centre.features) @ matrix[:-1] + matrix[-1]

    def residuals(self, state: State) -> Floats:
        """Vectors whose squared length is chi-square."""
        if self._compressed:
            return self._through(self._compressed[0], state)
        return self.marginal.project(self.data_residuals_k(state))

    def _priors(self, state: State) -> Floats:
        """All of the log density but chi-square."""
        forward, variance = self.forward, state.cell_variance
        total = (
            forward.chart.log_prior(state.point, state.spectra) + state.basis @ forward.expansion.target_log_likelihood
        )
        total -= 0.5 * (variance - forward.cell_variance) @ self._pull_squared
        total -= 0.5 * np.log(variance / forward.cell_variance) @ self.share
        # Scaling the data, not the model, keeps the scales linear; this restores the volume that it changes.
        total += np.log1p(state.point.theta[:, self._scales]) @ forward.centre.scale_leverage
        return total + self.marginal.log_norm

    def _log_density(self, state: State, residuals: Floats) -> Floats:
        values = self._priors(state) - 0.5 * np.einsum("ij,ij->i", residuals, residuals)
        return np.where(self.forward.contains(state) & np.isfinite(values), values, -np.inf)

    @np.errstate(all="ignore")
    def log_density(self, theta: Floats) -> Floats:
        states = (self.forward.state(theta[part]) for part in batches(len(theta), self.length))
        return np.concatenate([self._log_density(state, self.residuals(state)) for state in states])

    @property
    def compressed(self) -> bool:
        return self._compressed is not None

    @property
    def length(self) -> int:
        """Roughly, the memory that one point needs."""
        return 4 * len(self.share) if self._compressed else self._n_entries

    @np.errstate(all="ignore")
    def evaluate(self, theta: Floats) -> Evaluation:
        state = self.forward.state(theta)
        residuals = self.residuals(state)
        noise = self._through(self._compressed[1], state) if self._compressed else residuals[:, self._noise]
        return Evaluation(state, self._log_density(state, residuals), residuals, noise)

    def _gradient(self, state: State, features: Floats, log_spectra: Floats | float) -> Floats:
        variance = -0.5 * (self._pull_squared + self.share / state.cell_variance[0])
        gradient = self.forward.gradient(state, features, log_spectra, variance)
        gradient[self._scales] += self.forward.centre.scale_leverage / (1 + state.point.theta[0, self._scales])
        return gradient

    @np.errstate(all="ignore")
    def gradient(self, theta: Floats) -> Floats:
        state = self.forward.state(theta[None])
        if self._compressed:
            return self._gradient(state, -self._compressed[0][:-1] @ self.residuals(state)[0], 0.0)
        spatial = self.forward.spatial(state.features)
        residuals_k = self.nuisance.data_k - self.forward.signal(state.features, state.spectra, spatial)
        cotangent = self.marginal.project(residuals_k)[0, : self._n_entries] * self.marginal.weight
        return self._gradient(state, *self.forward.signal_slopes(state, spatial, cotangent))

    def prior_gradient(self, theta: Floats) -> Floats:
        state = self.forward.state(theta[None])
        return self._gradient(state, np.zeros(state.features.shape[1]), 0.0)

    def prior_precision(self, theta: Floats) -> Floats:
        """Minus the Hessian of all but chi-square, made positive."""
        steps, here = _STEP * np.eye(len(theta)), self.prior_gradient(theta)
        hessian = np.array([self.prior_gradient(theta + step) - here for step in steps]) / _STEP
        curvature, axes = np.linalg.eigh(hessian + hessian.T)
        return (axes * abs(curvature / 2)) @ axes.T

    def _differences(self, theta: Floats, function: Callable[[State], Floats]) -> Floats:
        """Minus the slopes of a function, with shape (parameter, value). They only steer proposals."""
        steps, state = _STEP * np.eye(len(theta)), self.forward.state
        parts = batches(len(theta), self._n_entries)
        return np.vstack([function(state(theta - steps[p])) - function(state(theta + steps[p])) for p in parts]) / (
            2 * _STEP
        )

    def signal_slopes_k(self, theta: Floats) -> Floats:
        return self._differences(theta, self.data_residuals_k)

    def jacobian(self, theta: Floats) -> Floats:
        if self._compressed:
            return self._differences(theta, lambda state: state.features) @ self._compressed[0][:-1]
        return self.marginal.project_many(self.signal_slopes_k(theta))

    def best_cell_noise_k(self, theta: Floats) -> Floats:
        evaluation = self.evaluate(theta[None])
        return self._cell_noise(evaluation.state, evaluation.noise_amplitudes, np.zeros((1, len(self.share))))[0][0]

    def cell_chi_square(self, state: State, whitened: Floats, rng: np.random.Generator) -> Floats:
        """The target's chi-square over its cells, for draws of all the latent amplitudes."""
        normal = rng.standard_normal(state.cell_variance.shape)
        delta = self._cell_noise(state, whitened[:, self.nuisance.noise_part], normal)[1]
        pulled = state.cell_variance * self.forward.pull**2 + 2 * self.forward.pull * delta
        return (pulled + delta**2 / self.forward.cell_variance).sum(axis=1) / self.noise_scale**2

    def _cell_noise(self, state: State, amplitudes: Floats, normal: Floats) -> tuple[Floats, Floats]:
        delta = self.nuisance.cell_noise_k(amplitudes, normal, self.noise_scale) - self.forward.cell_noise_k
        noise_k = state.cell_variance * self.forward.pull + delta
        if self.forward.free_spectra:
            noise_k /= self.nuisance.pivot_change_of_cells(state.pivot_change)
        return noise_k, delta

    def _shape_correction(self, evaluation: Evaluation, fluctuation: Floats, delta: Floats) -> Floats:
        """The fall in chi-square when the cells' noise takes the spectra of the point, not those of the centre."""
        marginal = self.marginal
        drawn = marginal.factor.design.apply(fluctuation)
        change = self.nuisance.reshaped_noise_k(evaluation.state, delta) * marginal.weight
        return np.einsum("ij,ij->i", change, 2 * (evaluation.residuals[:, : self._n_entries] - drawn) - change)

    @np.errstate(all="ignore")
    def complete(self, evaluation: Evaluation, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A draw of the cells' noise at each point, and the logarithm of the exact density over `log_density`."""
        count, central = len(evaluation.log_density), self.forward.cell_variance
        first, free = self.nuisance.noise_part.start, self.forward.free_spectra
        fluctuation = self.marginal.factor.fluctuation(rng, count, 0 if free else first)
        amplitudes = evaluation.noise_amplitudes + fluctuation[:, first if free else 0 :]
        noise_k, delta = self._cell_noise(evaluation.state, amplitudes, rng.standard_normal((count, len(central))))
        ratio = central / evaluation.state.cell_variance
        correction = np.log(ratio) @ (1 - self.share) - (delta**2 * (ratio - 1)) @ (1 / central) / self.noise_scale**2
        if free:
            correction += self._shape_correction(evaluation, fluctuation, delta)
        return noise_k, np.where(np.isfinite(evaluation.log_density), 0.5 * correction, 0.0)
