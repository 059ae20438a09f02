"""The posterior density of theta, with the pixels and the Gaussian terms integrated out.

`log_density` holds the variance of the cells' noise at its best-fit value, but for the first-order change of the
determinant. `complete` then draws that noise and returns the weight that turns it into the exact density.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats, Ints, batches
from skyrecal.model.likelihoods import Compressed, Direct, Likelihood
from skyrecal.model.local_model import LocalModel
from skyrecal.model.mean_model import State

_STEP = 1e-5


def central_slopes(function: Callable[[Floats], Floats], theta: Floats, length: int = 1) -> Floats:
    """Of a function of batches of points, with shape (parameter, value). `length` sizes the batches."""
    steps = _STEP * np.eye(len(theta))
    parts = (function(theta + steps[part]) - function(theta - steps[part]) for part in batches(len(theta), length))
    return np.vstack(list(parts)) / (2 * _STEP)


@dataclass(frozen=True)
class Completed:
    values: Floats
    log_density: Floats
    cell_noise_k: Floats
    correction: Floats  # the logarithm of the exact density over `log_density`


class Density:
    """On batches of points. Each point has its own value of the prior scales: `node` says which likelihood is its."""

    def __init__(self, local: LocalModel, likelihoods: list[Likelihood], share: Floats | None = None) -> None:
        self.local, self.mean, self.likelihoods = local, local.mean, likelihoods
        self.share = local.noise.measured_share(likelihoods[0].noise_root) if share is None else share
        self.compressed = isinstance(likelihoods[0], Compressed)
        self.noise_scale = np.array([likelihood.noise_scale for likelihood in likelihoods])
        self._log_norm = np.array([likelihood.log_norm for likelihood in likelihoods])
        self._scales = self.mean.part["scale"]
        self._length = 4 * len(self.share) if self.compressed else len(self.mean.observations.data_k)

    def by_node(self, state: State, node: Ints) -> Iterator[tuple[Likelihood, Ints, tuple[Floats, Floats]]]:
        """Each likelihood with a batch of its points, and their features and spectra."""
        for number in np.unique(node):
            members = np.flatnonzero(node == number)
            for own in (members[part] for part in batches(len(members), self._length)):
                yield (
                    self.likelihoods[number],
                    own,
                    (state.features[own], state.spectra[own if self.mean.free_spectra else [0]]),
                )

    def _log_density(self, state: State, node: Ints, chi_square: Floats) -> Floats:
        mean, variance = self.mean, state.cell_variance
        total = mean.coordinates.log_prior(state.point, state.spectra) + state.basis @ mean.pixels.target_log_likelihood
        # The prior of the part of the cells' noise that has become a template.
        total -= 0.5 * (variance - mean.cell_variance) @ mean.noise_per_variance**2 / self.noise_scale[node] ** 2
        total -= 0.5 * np.log(variance / mean.cell_variance) @ self.share
        # Scaling the data, not the model, keeps the scales linear; this restores the volume that it changes.
        total += np.log1p(state.point.theta[:, self._scales]) @ mean.best.scale_leverage
        total += self._log_norm[node] - 0.5 * chi_square
        return np.where(mean.contains(state) & np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def log_density(self, theta: Floats, node: Ints | int = 0) -> Floats:
        state, nodes, chi_square = self.mean.state(theta), np.broadcast_to(node, len(theta)), np.empty(len(theta))
        for likelihood, own, arguments in self.by_node(state, nodes):
            chi_square[own] = likelihood.chi_square(*arguments)
        return self._log_density(state, nodes, chi_square)

    def _gradient(self, state: State, node: Ints | int, features: Floats, log_spectra: Floats | float) -> Floats:
        pulled = self.mean.noise_per_variance**2 / self.noise_scale[node, None] ** 2
        gradient = self.mean.gradient(state, features, log_spectra, -0.5 * (pulled + self.share / state.cell_variance))
        gradient[:, self._scales] += self.mean.best.scale_leverage / (1 + state.point.theta[:, self._scales])
        return gradient

    @np.errstate(all="ignore")
    def gradient(self, theta: Floats, node: Ints | int = 0) -> Floats:
        state = self.mean.state(theta)
        features, log_spectra = np.empty_like(state.features), np.zeros((len(theta), *state.spectra.shape[1:]))
        for likelihood, own, arguments in self.by_node(state, np.broadcast_to(node, len(theta))):
            features[own], log_spectra[own] = likelihood.slopes(*arguments)
        return self._gradient(state, node, features, log_spectra)

    def prior_gradient(self, theta: Floats) -> Floats:
        """Of all but chi-square."""
        state = self.mean.state(theta)
        return self._gradient(state, 0, np.zeros_like(state.features), 0.0)

    def prior_precision(self, theta: Floats) -> Floats:
        """Minus the Hessian of all but chi-square, made positive."""
        hessian = (self.prior_gradient(theta + _STEP * np.eye(len(theta))) - self.prior_gradient(theta[None])) / _STEP
        curvature, axes = np.linalg.eigh(hessian + hessian.T)
        return (axes * abs(curvature / 2)) @ axes.T

    def _slopes(self, theta: Floats, function: Callable[[State], Floats]) -> Floats:
        """By finite differences, with shape (parameter, value). They only steer proposals."""
        return central_slopes(lambda points: function(self.mean.state(points)), theta, self._length)

    def signal_slopes_k(self, theta: Floats) -> Floats:
        return self._slopes(theta, lambda state: self.mean.signal(state.features, state.spectra))

    def information(self, theta: Floats) -> Floats:
        """The Fisher information of the references in theta, at the first node."""
        likelihood = self.likelihoods[0]
        if isinstance(likelihood, Compressed):
            slopes = self._slopes(theta, lambda state: state.features)
            return slopes @ likelihood.form[:-1, :-1] @ slopes.T
        projected = likelihood.marginal.project(self.signal_slopes_k(theta))
        return projected @ projected.T

    def cell_noise(self, state: State, node: Ints, amplitudes: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """eta and delta, from the whitened amplitudes of the visible modes, and a normal deviate for each cell."""
        delta = (
            self.local.noise.cell_noise_k(amplitudes, normal) * self.noise_scale[node, None] - self.mean.cell_noise_k
        )
        noise_k = state.cell_variance * self.mean.noise_per_variance + delta
        if self.mean.free_spectra:
            noise_k /= self.local.pivot_change_of_cells(state.pivot_change)
        return noise_k, delta

    def best_cell_noise_k(self, theta: Floats) -> Floats:
        state = self.mean.state(theta[None])
        amplitudes = self.likelihoods[0].amplitudes(state.features, state.spectra)[:, self.local.noise_part]
        return self.cell_noise(state, np.zeros(1, int), amplitudes, np.zeros((1, len(self.share))))[0][0]

    def cell_chi_square(self, state: State, node: Ints, delta: Floats) -> Floats:
        """The target's chi-square over its cells."""
        whitened = np.sqrt(state.cell_variance) * self.mean.noise_per_variance + delta / np.sqrt(
            self.mean.cell_variance
        )
        return (whitened**2).sum(axis=1) / self.noise_scale[node] ** 2

    @np.errstate(all="ignore")
    def _complete(self, theta: Floats, node: Ints, rng: np.random.Generator) -> tuple[Floats, ...]:
        state, central, free = self.mean.state(theta), self.mean.cell_variance, self.mean.free_spectra
        chi_square, amplitudes = np.empty(len(theta)), np.empty((len(theta), self.local.noise.size))
        residuals, weights = np.empty((2, len(theta), self._length * free))
        for likelihood, own, arguments in self.by_node(state, node):
            drawn = likelihood.draw_noise(*arguments, rng)
            chi_square[own], amplitudes[own] = drawn.chi_square, drawn.amplitudes
            if free and isinstance(likelihood, Direct):
                residuals[own], weights[own] = drawn.residuals, likelihood.marginal.weight
        noise_k, delta = self.cell_noise(state, node, amplitudes, rng.standard_normal((len(theta), len(central))))
        ratio = central / state.cell_variance
        correction = (
            np.log(ratio) @ (1 - self.share) - (delta**2 * (ratio - 1)) @ (1 / central) / self.noise_scale[node] ** 2
        )
        if free:  # the fall in chi-square when the cells' noise takes the point's spectra, not the best fit's
            change = self.local.reshaped_noise_k(state, delta) * weights
            correction += np.einsum("ij,ij->i", change, 2 * residuals - change)
        log_density = self._log_density(state, node, chi_square)
        return (
            state.point.values,
            log_density,
            noise_k.astype(np.float32),
            np.where(np.isfinite(log_density), 0.5 * correction, 0.0),
        )

    def complete(self, theta: Floats, node: Ints, rng: np.random.Generator) -> Completed:
        parts = [self._complete(theta[part], node[part], rng) for part in batches(len(theta), self._length)]
        return Completed(*map(np.concatenate, zip(*parts, strict=True)))
