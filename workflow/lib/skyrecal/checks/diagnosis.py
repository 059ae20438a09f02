"""Which of the effects that the fit leaves out would the data most like to have?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.checks.data_fits import DataSetFit, Outlier, listed_outliers, outliers_among_channels
from skyrecal.checks.trials import SUN, Candidate, Trial
from skyrecal.checks.weighing import Weighed, evidence_gain, reference_names
from skyrecal.solve.gaussian import Gaussian
from skyrecal.solve.noise import outlier_variance
from skyrecal.solve.widths import log_width_prior

CALLED_FOR = 10.0  # a gain in log evidence that a right model does not give by chance
MOST_OUTLIER_SHARE = 0.1  # of a reference's data: more than this are no outliers, but a misfit
_LISTED = 1.0
_MOST_TOGETHER = 3
_SPIKE_COST = 8.0  # in log prior: one datum in a hundred is a spike, and it may be anywhere within 30 sigma
_SPIKE_PASSES = 3


@dataclass(frozen=True)
class Suspect:
    """An effect that the fit leaves out, and that the data would rather have."""

    key: str
    references: tuple[str, ...]  # empty if it is not a reference's
    log_evidence_gain: float
    value: Any  # to give the key
    together: tuple[str, ...] = ()  # the keys, this one's too, that earn the gain only between them


def _log_evidence(gaussian: Gaussian) -> float:
    return gaussian.log_evidence + log_width_prior(gaussian.widths)


def _with_smaller_widths(gaussian: Gaussian) -> Iterator[Gaussian]:
    """Inferred widths swell to hide a missing effect, and would shrink again beside it. These are two such ends."""
    local = {prior.width for prior in gaussian.model.priors.local}
    for share in (1.0, 0.25):
        widths = dict(gaussian.widths)
        for width, value in gaussian.widths.items():
            if width.variable != "prior_width":
                widths[width] = min(value, width.usual)
            elif width not in local:  # the surveys' pixels hide no smooth effect
                widths[width] = min(value, share * width.usual)
        if widths != gaussian.widths:
            has_same_noise = all(widths[width] == gaussian.widths[width] for width in local if width)
            yield Gaussian(gaussian.model, widths, gaussian.data if has_same_noise else None)


def _together(gaussian: Gaussian, specific: Sequence[Candidate]) -> tuple[float, list[str]]:
    """The best set of them, by adding one at a time. Two specific faults then beat a flexible one that mimics both."""
    weighed = Weighed(gaussian, specific)
    key = np.concatenate([[own.key] * len(own.mean) for own in specific])

    def gain(keys: list[str]) -> float:
        return weighed.gain(np.flatnonzero(np.isin(key, keys)))

    chosen: list[str] = []
    for _ in range(min(_MOST_TOGETHER, len(specific))):
        best = max((own.key for own in specific if own.key not in chosen), key=lambda own: gain([*chosen, own]))
        if gain([*chosen, best]) < gain(chosen) + CALLED_FOR:
            break
        chosen.append(best)
    for own in list(chosen):  # a later one may have taken its place
        if gain(rest := [other for other in chosen if other != own]) > gain(chosen) - CALLED_FOR:
            chosen = rest
    return gain(chosen), chosen


def _effect_suspects(trial: Trial, fits: Sequence[Gaussian]) -> list[Suspect]:
    costs = [_log_evidence(fits[0]) - _log_evidence(own) for own in fits]
    suspects = {}
    specific = []
    for candidate in trial.candidates:
        found = [evidence_gain(Weighed(own, [candidate]), candidate) for own in fits]
        gain, numbers = max(
            ((gain - cost, numbers) for (gain, numbers), cost in zip(found, costs, strict=True)),
            key=lambda pair: pair[0],
        )
        suspects[candidate.key] = Suspect(candidate.key, reference_names(trial, numbers), gain, candidate.value)
        if not candidate.is_inferred and candidate.key != SUN and gain > _LISTED:
            specific.append(candidate)
    sets = [_together(own, specific) for own in fits if len(specific) > 1]
    gain, keys = max(((gain - cost, keys) for (gain, keys), cost in zip(sets, costs, strict=False)), default=(0.0, []))
    for key in keys if len(keys) > 1 else ():
        suspects[key] = replace(suspects[key], log_evidence_gain=gain, together=tuple(keys))
    return list(suspects.values())


def _spike_suspect(trial: Trial, fits: Sequence[Gaussian]) -> tuple[Suspect, tuple[Outlier, ...]]:
    """Among the data that have no heavy tails: those that would lose their weight with them."""
    model = trial.model
    rest = start = fits[:2][-1]
    groups = [
        np.where(own < 0, group.reference, -1) for own, group in zip(model.outlier_groups, model.groups, strict=True)
    ]
    extras: list[Floats] = [np.zeros(len(own)) for own in groups]
    for _ in range(_SPIKE_PASSES):
        extras = list(map(outlier_variance, rest.data.noises, rest.residuals, extras, groups))
        if not any(own.any() for own in extras):
            break
        blocks = [
            block.with_extra(block.extra_variance + 100 * own)
            for block, own in zip(start.model.blocks, extras, strict=True)
        ]
        extras = [100 * own for own in extras]
        rest = Gaussian(replace(start.model, blocks=blocks), start.widths)
    is_few = [np.mean(own > 0) <= MOST_OUTLIER_SHARE for own in extras]
    sigmas = [
        (noise.whitener @ left) * (own > 0) * few
        for noise, left, own, few in zip(start.data.noises, rest.residuals, extras, is_few, strict=True)
    ]
    rows = tuple(listed_outliers(model, sigmas))
    gain = (start.misfit - rest.misfit) / 2 + _log_evidence(start) - _log_evidence(fits[0]) if rows else 0.0
    in_channels = tuple(outliers_among_channels(model, weightless=False))
    gain += sum(own.residual_sigma**2 / 2 for own in in_channels) - _SPIKE_COST * len(rows := rows + in_channels)
    return Suspect("outliers", tuple(dict.fromkeys(own.reference for own in rows)), float(gain), True), rows


def _noise_gain(data_sets: Sequence[DataSetFit]) -> float:
    """A lower bound, from scaling each data set's noise to its present residuals. A scale's prior is about 1 wide."""
    gain = 0.0
    for fit in (fit for fit in data_sets if fit.n_data):
        log_ratio = np.log(max(fit.chi_square, 1e-300) / fit.n_data)
        gain += max(0.0, 0.5 * (fit.chi_square - fit.n_data * (1 + log_ratio))) * (log_ratio > 0)
        gain -= 0.5 * np.log1p(2 * fit.n_data) + log_ratio**2 / 8
    return float(gain)


def diagnose(
    trial: Trial, data_sets: Sequence[DataSetFit], *, has_misfit: bool, is_hopeless: bool
) -> tuple[tuple[Suspect, ...], tuple[Outlier, ...]]:
    """The effects that are off and would raise the evidence, the best first; and the rows that look like spikes."""
    fits = [trial.gaussian]
    suspects = _effect_suspects(trial, fits)
    # Inferred widths, and the gains themselves, can hide a missing effect from chi-square.
    if not has_misfit and all(own.log_evidence_gain < CALLED_FOR / 2 for own in suspects):
        return (), ()
    fits += _with_smaller_widths(trial.gaussian)
    of_spikes, rows = _spike_suspect(trial, fits)
    suspects = [*(_effect_suspects(trial, fits) if len(fits) > 1 else suspects), of_spikes]
    of_noise = 0.0 if trial.model.problem.fit_noise else _noise_gain(data_sets)
    if is_hopeless:  # its floor has stood for a noise fit, so the others were weighed beside that
        better = (own for own in suspects if own.log_evidence_gain > CALLED_FOR)
        suspects = [replace(own, log_evidence_gain=own.log_evidence_gain + of_noise) for own in better]
    suspects.append(Suspect("noise.fit", (), of_noise, True))
    listed = (own for own in suspects if own.log_evidence_gain > _LISTED)
    return tuple(sorted(listed, key=lambda own: -own.log_evidence_gain)), rows
