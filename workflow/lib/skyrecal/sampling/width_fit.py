"""The mode of the widths, with theta linearised and integrated out: average-information REML, with priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.model.widths import Width
from skyrecal.sampling.density import Density
from skyrecal.sampling.factors import Diagonals
from skyrecal.sampling.marginal import Marginal
from skyrecal.sampling.newton import inverse_root

_MAX_STEPS = 20


def log_width_prior(widths: list[Width], log_widths: Floats) -> float:
    sigma = np.array([width.log_sigma for width in widths])
    departure = (log_widths - np.log([width.median for width in widths])) / sigma
    return float(-0.5 * departure @ departure - np.log(np.sqrt(2 * np.pi) * sigma).sum())


@dataclass(frozen=True)
class Linearised:
    residual_k: Floats
    slopes_k: Floats  # of the mean, (parameter, entry)
    prior_gradient: Floats
    prior_precision: Floats


def linearise(density: Density, theta: Floats) -> Linearised:
    residual_k = density.data_residuals_k(density.forward.state(theta[None]))[0]
    return Linearised(
        residual_k, density.signal_slopes_k(theta), density.prior_gradient(theta), density.prior_precision(theta)
    )


class LinearFit:
    """The linearised model, solved at one value of the widths."""

    def __init__(self, model: Linearised, marginal: Marginal) -> None:
        self.model, self.marginal, self.log_widths = model, marginal, marginal.log_widths
        self._n_entries = len(marginal.weight)
        residual, jacobian = marginal.project(model.residual_k[None])[0], marginal.project_many(model.slopes_k)
        root = inverse_root(jacobian, model.prior_precision)
        self._axes = root.T @ jacobian
        step = self._axes @ residual + model.prior_gradient @ root
        self.residual = residual - step @ self._axes
        shift = root @ step
        prior = model.prior_gradient @ shift - 0.5 * shift @ model.prior_precision @ shift
        self.log_posterior = (
            prior
            - 0.5 * self.residual @ self.residual
            + np.log(root.diagonal()).sum()
            + marginal.log_norm
            + log_width_prior(marginal.latents.widths, self.log_widths)
        )

    @cached_property
    def _diagonals(self) -> Diagonals:
        return self.marginal.factor.diagonals()

    @cached_property
    def leverage(self) -> Floats:
        """For each datum, the share of it that the fit absorbs."""
        return self._diagonals[1]() + (self._axes[:, : self._n_entries] ** 2).sum(axis=0)

    @cached_property
    def newton(self) -> tuple[Floats, Floats]:
        """The gradient of the log posterior in the log widths, and their precision."""
        marginal, latents = self.marginal, self.marginal.latents
        data, amplitudes = np.split(self.residual, [self._n_entries])
        variance = self._diagonals[0] + (self._axes[:, self._n_entries :] ** 2).sum(axis=0)
        slopes = latents.variance.log_slopes(self.log_widths)
        excess = 0.5 * (amplitudes**2 + variance - 1)
        gradient, bending = slopes @ excess, latents.variance.bending(self.log_widths, excess)
        working_k = latents.signal(slopes * (amplitudes * marginal.sigma))
        if not latents.data_variance.constant:
            slopes = latents.data_variance.log_slopes(self.log_widths)
            excess = 0.5 * (data**2 + self.leverage - 1)
            gradient += slopes @ excess
            bending += latents.data_variance.bending(self.log_widths, excess)
            working_k += slopes * marginal.in_kelvin(data)
        working = marginal.project(working_k)
        absorbed = working @ self._axes.T
        prior_precision = np.array([width.log_sigma for width in latents.widths]) ** -2.0
        gradient -= prior_precision * (self.log_widths - np.log([width.median for width in latents.widths]))
        # The average information misses how firmly the data cap a width that they would rather have at zero.
        curvature, axes = np.linalg.eigh(-bending)
        information = 0.5 * (working @ working.T - absorbed @ absorbed.T) + (axes * curvature.clip(0)) @ axes.T
        return gradient, information + np.diag(prior_precision)


def fit_widths(fit: LinearFit, tolerance: float) -> LinearFit:
    """Climbs until the next step is under `tolerance` in squared standard deviations."""
    for _ in range(_MAX_STEPS):
        gradient, precision = fit.newton
        step = np.linalg.solve(precision, gradient)
        if step @ gradient < tolerance:
            break
        for fraction in min(1.0, 1.5 / abs(step).max()) * 0.4 ** np.arange(4):
            trial = LinearFit(fit.model, Marginal(fit.marginal.latents, fit.log_widths + fraction * step))
            if trial.log_posterior > fit.log_posterior:
                break
        else:
            break
        fit = trial
    return fit
