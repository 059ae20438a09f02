"""The mode of the prior scales, with theta linearised and integrated out: average-information REML, with priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.gaussian.marginal import Marginal
from skyrecal.gaussian.scales import log_scale_prior
from skyrecal.model.density import Density
from skyrecal.sampling.newton import inverse_root

_MAX_STEPS = 20
_PROBES = 96  # the noise that they leave in the mode is about a tenth of a standard deviation


def _probes(size: int) -> Floats:
    """Vectors whose outer products add up to the identity, or nearly: they give a matrix's diagonal (Hutchinson)."""
    if size <= 3 * _PROBES:
        return np.eye(size)
    return np.random.default_rng(size).choice([-1.0, 1.0], (_PROBES, size)) / np.sqrt(
        _PROBES
    )  # fixed, like a quadrature


@dataclass(frozen=True)
class Linearised:
    """The model as a linear function of theta, about one point."""

    residual_k: Floats
    slopes_k: Floats  # of the mean, (parameter, entry)
    prior_gradient: Floats
    prior_precision: Floats


def linearise(density: Density, theta: Floats) -> Linearised:
    state = density.mean.state(theta[None])
    residual_k, gradient = density.local.residuals_k(state.features, state.spectra), density.prior_gradient(theta[None])
    return Linearised(residual_k[0], density.signal_slopes_k(theta), gradient[0], density.prior_precision(theta))


class LinearFit:
    """The linearised model, solved at one value of the scales. Residuals are as `Marginal.project` gives them."""

    def __init__(self, model: Linearised, marginal: Marginal) -> None:
        self.model, self.marginal, self.log_scales = model, marginal, marginal.log_scales
        self._n_entries = len(marginal.weight)
        residual, jacobian = marginal.project(model.residual_k[None])[0], marginal.project(model.slopes_k)
        self.root = inverse_root(jacobian @ jacobian.T, model.prior_precision)  # of the covariance of theta
        self.axes = self.root.T @ jacobian  # takes a residual to the change in theta, in units of `root`
        step = self.axes @ residual + model.prior_gradient @ self.root
        self.residual, shift = residual - step @ self.axes, self.root @ step
        prior = model.prior_gradient @ shift - 0.5 * shift @ model.prior_precision @ shift
        self.shift, self.misfit = shift, self.residual @ self.residual - 2 * prior  # chi-square, but for a constant
        self.log_posterior = (
            -0.5 * self.misfit
            + np.log(self.root.diagonal()).sum()
            + marginal.log_norm
            + log_scale_prior(marginal.terms.scales, self.log_scales)
        )

    def information(self, projected: Floats) -> Floats:
        """F.T C^-1 F for projected columns F, where C holds the uncertainty of theta too."""
        absorbed = projected @ self.axes.T
        return projected @ projected.T - absorbed @ absorbed.T

    @cached_property
    def leverage(self) -> Floats:
        """For each datum, the share of it that the fit absorbs. Only sums over many are accurate."""
        probes, marginal = _probes(self._n_entries), self.marginal
        left = marginal.project(marginal.in_kelvin(probes))[:, : self._n_entries]
        absorbed = np.einsum("ij,ij->j", probes, probes - left) + (self.axes[:, : self._n_entries] ** 2).sum(axis=0)
        return absorbed * (marginal.weight > 0)

    @cached_property
    def variance_slope(self) -> Floats:
        """Of the log evidence, in each amplitude's log prior variance. Only sums over many are accurate."""
        probes = _probes(self.marginal.terms.size)
        measured = np.einsum("ij,ij->j", probes, self.marginal.factor.explained(probes))
        amplitudes, axes = self.residual[self._n_entries :], self.axes[:, self._n_entries :]
        return 0.5 * (amplitudes**2 - measured + (axes**2).sum(axis=0))

    @cached_property
    def newton(self) -> tuple[Floats, Floats]:
        """The gradient of the log posterior in the log scales, and their precision."""
        marginal, terms, excess = self.marginal, self.marginal.terms, self.variance_slope
        data, amplitudes = np.split(self.residual, [self._n_entries])
        slopes = terms.variance.log_slopes(self.log_scales)
        gradient, bending = slopes @ excess, terms.variance.bending(self.log_scales, excess)
        working_k = terms.apply(slopes * (amplitudes * marginal.sigma))
        if not terms.noise_variance.constant:
            slopes = terms.noise_variance.log_slopes(self.log_scales)
            excess = 0.5 * (data**2 + self.leverage - (marginal.weight > 0))
            gradient += slopes @ excess
            bending += terms.noise_variance.bending(self.log_scales, excess)
            working_k += slopes * marginal.in_kelvin(data)
        prior_precision = np.array([scale.log_sigma for scale in terms.scales]) ** -2.0
        gradient -= prior_precision * (self.log_scales - np.log([scale.median for scale in terms.scales]))
        # The average information misses how firmly the data cap a scale that they would rather have at zero.
        curvature, axes = np.linalg.eigh(-bending)
        information = 0.5 * self.information(marginal.project(working_k)) + (axes * curvature.clip(0)) @ axes.T
        return gradient, information + np.diag(prior_precision)


def fit_scales(fit: LinearFit, tolerance: float) -> LinearFit:
    """Climbs until the next step is under `tolerance` in squared standard deviations."""
    for _ in range(_MAX_STEPS):
        gradient, precision = fit.newton
        step = np.linalg.solve(precision, gradient)
        if step @ gradient < tolerance:
            break
        for fraction in min(1.0, 1.5 / abs(step).max()) * 0.4 ** np.arange(3):
            trial = LinearFit(fit.model, Marginal(fit.marginal.terms, fit.log_scales + fraction * step))
            if trial.log_posterior > fit.log_posterior:
                break
        else:
            break
        fit = trial
    return fit
