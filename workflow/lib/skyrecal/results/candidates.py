"""The effects that a fit leaves off, each as columns at its usual size."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.effects.interface import Effect, Trial
from skyrecal.gaussian.terms import Term, Terms
from skyrecal.model import effects
from skyrecal.model.local_model import LocalModel

_MAX_ENTRIES = 2e7  # of an effect's columns: past this, and past `_LEAST_COLUMNS`, its weakest are left out
_LEAST_COLUMNS = 150


@dataclass(frozen=True)
class Candidate:
    key: str
    trial: Trial
    columns_k: Floats  # (amplitude, entry), each for one width of its prior
    mean: Floats  # of its prior, in those widths
    reference: Ints  # that each amplitude belongs to, or -1
    terms: Terms | None = None  # whose amplitudes these are, if their widths are inferred
    kept: Ints | None = None  # which of them
    stretch: Floats | None = None  # (amplitude, entry): the fraction by which it multiplies the whole model

    def names(self, numbers: Ints) -> tuple[str, ...]:
        return tuple(self.trial.problem.references[number].name for number in np.unique(numbers) if number >= 0)


def _of_parameter(local: LocalModel, effect: Effect, trial: Trial) -> Candidate:
    observations = local.model.observations
    (own,) = effect.parameters()
    widths = (own.channels.T * own.prior_sigma).T[:, observations.channel]
    mean = np.zeros(len(widths))
    reference = observations.reference_of_channel[own.channels.argmax(axis=1)]
    if own.role == "scale":
        stretch = None if local.mean.is_linear else widths  # in logarithms, a scale only adds
        return Candidate(effect.key, trial, widths * local.mean.scaled_k, mean, reference, stretch=stretch)
    return Candidate(effect.key, trial, widths * local.mean.zero_level_shape, mean, reference)


def _of_terms(local: LocalModel, effect: Effect, trial: Trial) -> Candidate | None:
    observations = local.model.observations
    is_for_references = effect.key.partition(".")[0] not in ("target", "gain", "offset", "spectrum")
    owners = {rows.start: block.reference for block, rows in zip(observations.blocks, observations.rows, strict=True)}

    def owner(term: Term) -> int:
        numbers = {owners[own.first_row] for own in term.columns}
        return numbers.pop() if is_for_references and len(numbers) == 1 else -1

    listed = [term for term in effect.terms(local.about) if not term.is_local]
    if is_for_references and not trial.is_one_of:  # it is advised on each one's own evidence, with no shared term
        listed = [term for term in listed if owner(term) >= 0]
    if not sum(term.size for term in listed):
        return None
    terms = Terms(observations, listed, [])
    sigma = np.sqrt(terms.variance.at(np.log([scale.median for scale in terms.scales])))
    mean = terms.prior_mean.copy()
    expansions = effect.expansions()
    for name in expansions.keys() & terms.part:
        mean[terms.part[name]] -= expansions[name].start
    reference = np.repeat([owner(term) for term in listed], [term.size for term in listed])
    strength = terms.squared_lengths(observations.noise_k**-2.0) * sigma**2
    length = max(terms.n_entries, 20 * (local.terms.size - local.terms.n_local))
    kept = np.argsort(-strength)[: max(_LEAST_COLUMNS, int(_MAX_ENTRIES / length))]
    columns_k = terms.apply(np.eye(terms.size)[kept] * sigma)
    inferred = terms if terms.scales else None
    return Candidate(effect.key, trial, columns_k, (mean / sigma)[kept], reference[kept], inferred, kept)


def candidates(local: LocalModel) -> Iterator[Candidate]:
    """One at a time, as each may be large."""
    for kind in (*effects.EFFECTS, *effects.NEVER_FITTED):
        if trial := kind(local.model.inputs).trial():
            inputs = copy(local.model.inputs)
            inputs.problem = trial.problem
            effect = kind(inputs)
            if candidate := (_of_parameter if effect.parameters() else _of_terms)(local, effect, trial):
                yield candidate
