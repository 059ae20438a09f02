"""Which of the effects that the fit leaves out would the data most like to have?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skyrecal.arrays import Bools
from skyrecal.model.density import Density
from skyrecal.model.linear import LinearPosterior, linearise
from skyrecal.model.local_model import LocalModel
from skyrecal.model.model import Model
from skyrecal.results import outliers
from skyrecal.results.candidates import Candidate, candidates
from skyrecal.results.result import DataSetFit, Outlier, Suspect
from skyrecal.results.weighing import Weighed, evidence_gain
from skyrecal.sampling.interface import NoCheckpoints, no_progress
from skyrecal.sampling.mode import Mode, search_mode

CALLED_FOR = 10.0  # a gain in log evidence that a right model does not give by chance
_LISTED = 1.0
_STRAINED_P_VALUE = 0.01
_SPECIFIC_COLUMNS = 300  # at most, in an effect that is tried together with others
_MOST_TOGETHER = 3
_WRECKED_CHI_SQUARE = 2.0  # for each datum
_SPIKE_COST = 8.0  # in log prior: one datum in a hundred is a spike, and it may be anywhere within 30 sigma


def _unstrained_fit(mode: Mode) -> LinearPosterior:
    """The linear fit, with the variance of the target's noise held fixed.

    A misfit passes in part for that noise, and so pulls the gains to where it is larger. The pull ends when an effect
    explains the misfit. Left in, it would flatter the flexible effects, which let the gains follow it.
    """
    local = LocalModel(mode.local.model, replace(mode.local.best, cell_noise_k=np.zeros(0)), mode.local.noise.modes)
    local.terms = mode.local.terms
    density = Density(local, mode.density.likelihoods, mode.density.share)
    return LinearPosterior(linearise(density, mode.gaussian.mean), mode.marginal)


def _noise_suspect(data_sets: tuple[DataSetFit, ...]) -> Suspect:
    """A lower bound, from scaling each data set's noise to its residuals as they are. A scale's prior is of width 1."""
    gain = 0.0
    for fit in data_sets:
        log_ratio = np.log(max(fit.chi_square, 1e-300) / fit.n_data)
        gain += max(0.0, 0.5 * (fit.chi_square - fit.n_data * (1 + log_ratio))) * (log_ratio > 0)
        gain -= 0.5 * np.log1p(2 * fit.n_data) + log_ratio**2 / 8
    return Suspect("noise.fit", (), float(gain), True)


def _with_smaller_scales(fit: LinearPosterior) -> Iterator[LinearPosterior]:
    """Inferred scales swell to hide a missing effect, and would shrink again beside it. These are two such ends."""
    for widths in (0.0, 1.5):
        highest = np.array([np.log(scale.median) - widths * scale.log_sigma for scale in fit.terms.scales])
        if np.any(fit.log_scales > highest):
            yield fit.at(np.minimum(fit.log_scales, highest))


def _together(fit: LinearPosterior, specific: list[Candidate]) -> tuple[float, list[str]]:
    """The best set of them, by adding one at a time. Two specific faults then beat a flexible one that mimics both."""
    information, overlap, _ = fit.weigh(np.vstack([own.columns_k for own in specific]))
    mean = np.concatenate([own.mean for own in specific])
    key = np.concatenate([[own.key] * len(own.mean) for own in specific])

    def gain(keys: list[str]) -> float:
        return evidence_gain(information, overlap, mean, np.flatnonzero(np.isin(key, keys))) if keys else 0.0

    chosen: list[str] = []
    for _ in range(min(_MOST_TOGETHER, len(specific))):
        others = [own.key for own in specific if own.key not in chosen]
        best = max(others, key=lambda own: gain([*chosen, own]))
        if gain([*chosen, best]) < gain(chosen) + CALLED_FOR:
            break
        chosen.append(best)
    for own in list(chosen):  # a later one may have taken its place
        if gain(rest := [other for other in chosen if other != own]) > gain(chosen) - CALLED_FOR:
            chosen = rest
    return gain(chosen), chosen


def _spike_gain(fit: LinearPosterior, far: Bools) -> float:
    rest = fit.using(~far & fit.terms.used, fit.log_scales)
    return 0.5 * (fit.misfit - rest.misfit) - _SPIKE_COST * np.count_nonzero(far)


def _spike_suspect(fits: list[LinearPosterior]) -> tuple[Suspect, tuple[Outlier, ...]]:
    model = fits[0].model.local.model
    far, sigmas = outliers.spikes(fits[:2][-1])
    gains = (_spike_gain(own, far) + own.log_evidence - fits[0].log_evidence for own in fits if far.any())
    in_channels = tuple(outliers.among_channels(model, weightless=False))
    gain = max(gains, default=0.0) + sum(own.residual_sigma**2 / 2 - _SPIKE_COST for own in in_channels)
    rows = (*outliers.listed(model, far, sigmas), *in_channels)
    return Suspect("outliers", tuple(dict.fromkeys(own.reference for own in rows)), float(gain), True), rows


def _suspects(fit: LinearPosterior) -> tuple[list[Suspect], tuple[Outlier, ...]]:
    fits = [fit, *_with_smaller_scales(fit)]
    costs = [fit.log_evidence - own.log_evidence for own in fits]
    suspects = {}
    specific = []
    for candidate in candidates(fit.model.local):
        weighed = [Weighed.of(own, candidate).gain(fit_sizes=True) for own in fits]
        gains = [gain - cost for (gain, _), cost in zip(weighed, costs, strict=True)]
        names = candidate.names(weighed[np.argmax(gains)][1])
        suspects[candidate.key] = Suspect(candidate.key, names, float(max(gains)), candidate.trial.value)
        is_plain = not candidate.terms and not candidate.trial.is_one_of and len(candidate.mean) <= _SPECIFIC_COLUMNS
        if is_plain and max(gains) > _LISTED:
            specific.append(candidate)

    sets = [_together(own, specific) for own in fits if len(specific) > 1]
    gain, keys = max(((gain - cost, keys) for (gain, keys), cost in zip(sets, costs, strict=False)), default=(0.0, []))
    for key in keys if len(keys) > 1 else ():
        suspects[key] = replace(suspects[key], log_evidence_gain=float(gain), together=tuple(keys))
    of_spikes, rows = _spike_suspect(fits)
    return [own for own in (*suspects.values(), of_spikes) if own.log_evidence_gain > _LISTED], rows


def diagnose(mode: Mode, data_sets: tuple[DataSetFit, ...]) -> tuple[tuple[Suspect, ...], tuple[Outlier, ...]]:
    """The effects that are off and would raise the evidence, the best first; and the rows that look like spikes."""
    model = mode.local.model
    of_noise = [] if model.problem.fit_noise else [_noise_suspect(data_sets)]
    if mode.local.mean.is_linear and of_noise and mode.chi_square > _WRECKED_CHI_SQUARE:
        # A smooth spectrum bends out of all shape to follow so bad a misfit. With a noise fit it stays near the truth.
        steady = Model(replace(model.problem, fit_noise=True), model.inputs.threads)
        suspects, rows = _suspects(search_mode(steady, NoCheckpoints(), no_progress).linear)
        shared = of_noise[0].log_evidence_gain
        better = (own for own in suspects if own.log_evidence_gain > CALLED_FOR)
        suspects = [replace(own, log_evidence_gain=own.log_evidence_gain + shared) for own in better]
    else:
        target_is_strained = data_sets[0].p_value < _STRAINED_P_VALUE and not mode.local.mean.is_linear
        suspects, rows = _suspects(_unstrained_fit(mode) if target_is_strained else mode.linear)
    suspects += [own for own in of_noise if own.log_evidence_gain > _LISTED]
    return tuple(sorted(suspects, key=lambda own: -own.log_evidence_gain)), rows
