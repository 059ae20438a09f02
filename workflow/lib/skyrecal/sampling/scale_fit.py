"""The mode of the prior scales, with theta linearised and integrated out: average-information REML, with priors."""

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.model.linear import LinearPosterior, probes

_MAX_STEPS = 20


def _variance_slope(fit: LinearPosterior) -> Floats:
    """Of the log evidence, in each amplitude's log prior variance. Only sums over many are accurate."""
    signs = probes(fit.terms.size)
    measured = np.einsum("ij,ij->j", signs, fit.marginal.factor.explained(signs))
    amplitudes = slice(fit.terms.n_entries, None)
    return 0.5 * (fit.residual[amplitudes] ** 2 - measured + (fit.axes[:, amplitudes] ** 2).sum(axis=0))


def scale_slopes(fit: LinearPosterior) -> tuple[Floats, Floats]:
    """The gradient of the log posterior in the log scales, and their precision."""
    marginal = fit.marginal
    terms = fit.terms
    excess = _variance_slope(fit)
    data, amplitudes = np.split(fit.residual, [terms.n_entries])
    slopes = terms.variance.log_slopes(fit.log_scales)
    gradient = slopes @ excess
    bending = terms.variance.bending(fit.log_scales, excess)
    working_k = terms.apply(slopes * (amplitudes * marginal.sigma))
    if not terms.noise_variance.constant:
        slopes = terms.noise_variance.log_slopes(fit.log_scales)
        excess = 0.5 * (data**2 + fit.leverage - (marginal.weight > 0))
        gradient += slopes @ excess
        bending += terms.noise_variance.bending(fit.log_scales, excess)
        working_k += slopes * marginal.in_kelvin(data)
    prior_precision = np.array([scale.log_sigma for scale in terms.scales]) ** -2.0
    gradient -= prior_precision * (fit.log_scales - np.log([scale.median for scale in terms.scales]))
    # The average information misses how firmly the data cap a scale that they would rather have at zero.
    curvature, axes = np.linalg.eigh(-bending)
    information = 0.5 * fit.weigh(working_k)[0] + (axes * curvature.clip(0)) @ axes.T
    return gradient, information + np.diag(prior_precision)


def fit_scales(fit: LinearPosterior, tolerance: float) -> tuple[LinearPosterior, Floats]:
    """Climbs until the next step is under `tolerance` in squared standard deviations. Gives their precision too."""
    precision: Floats = np.zeros((0, 0))
    for _ in range(_MAX_STEPS if fit.terms.scales else 0):
        gradient, precision = scale_slopes(fit)
        step = np.linalg.solve(precision, gradient)
        if step @ gradient < tolerance:
            break
        for fraction in min(1.0, 1.5 / abs(step).max()) * 0.4 ** np.arange(3):
            trial = fit.at(fit.log_scales + fraction * step)
            if trial.log_evidence > fit.log_evidence:
                break
        else:
            break
        fit = trial
    return fit, precision
