"""Which effect that the fit leaves out would the data most like to have?

Switching on whitened columns F, with b = F.T C^-1 r and M = F.T C^-1 F, changes the log evidence by

    b.T (1 + M)^-1 b / 2 - ln det(1 + M) / 2

Here r is the fit's residual, and C holds all that the fit has, the gains too.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from skyrecal.arrays import Floats, Ints
from skyrecal.effects.interface import Effect
from skyrecal.gaussian.terms import Terms
from skyrecal.model.density import Density
from skyrecal.model.effects import EFFECTS
from skyrecal.model.linear import LinearPosterior, linearise
from skyrecal.model.local_model import LocalModel
from skyrecal.results.result import DataSetFit, Suspect
from skyrecal.sampling.mode import Mode

CALLED_FOR = 10.0  # a gain in log evidence that a right model does not give by chance
_LISTED = 1.0
_STRAINED_P_VALUE = 0.01
_MAX_ENTRIES = 2e7  # of an effect's columns: past this, and past `_LEAST_COLUMNS`, its weakest are left out
_LEAST_COLUMNS = 150
_SIZE_STEPS = 6  # of the search for an effect's inferred sizes


@dataclass(frozen=True)
class _Candidate:
    columns_k: Floats  # (amplitude, entry), each for one width of its prior
    mean: Floats  # of its prior, in those widths
    reference: Ints  # that each amplitude belongs to, or -1
    terms: Terms | None = None  # whose amplitudes these are, if their widths are inferred
    kept: Ints | None = None  # which of them
    stretch: Floats | None = None  # (amplitude, entry): the fraction by which it multiplies the whole model


def _candidate(local: LocalModel, effect: Effect) -> _Candidate | None:
    observations, listed = local.model.observations, effect.terms(local.about)
    if parameters := effect.parameters():
        (own,) = parameters
        widths = (own.channels.T * own.prior_sigma).T[:, observations.channel]
        mean, reference = np.zeros(len(widths)), observations.reference_of_channel[own.channels.argmax(axis=1)]
        if own.role == "scale":
            stretch = None if local.mean.is_linear else widths  # in logarithms, a scale only adds
            return _Candidate(widths * local.mean.scaled_k, mean, reference, stretch=stretch)
        return _Candidate(widths * local.mean.zero_level_shape, mean, reference)
    owners = {rows.start: block.reference for block, rows in zip(observations.blocks, observations.rows, strict=True)}
    shared = effect.stage in ("target", "sky")
    # A reference's key is advised on its own evidence, without any term that it would share with others.
    listed = [term for term in listed if shared or len({owners[own.first_row] for own in term.columns}) == 1]
    listed = [term for term in listed if not term.is_local]
    if not sum(term.size for term in listed):
        return None
    terms = Terms(observations, listed, [])
    sigma = np.sqrt(terms.variance.at(np.log([scale.median for scale in terms.scales])))
    mean, expansions = terms.prior_mean.copy(), effect.expansions()
    for name in expansions.keys() & terms.part:
        mean[terms.part[name]] -= expansions[name].start
    reference = np.repeat([-1 if shared else owners[t.columns[0].first_row] for t in listed], [t.size for t in listed])
    strength = terms.squared_lengths(observations.noise_k**-2.0) * sigma**2
    kept = np.argsort(-strength)[
        : max(_LEAST_COLUMNS, int(_MAX_ENTRIES / max(terms.n_entries, 20 * (local.terms.size - local.terms.n_local))))
    ]
    columns_k = terms.apply(np.eye(terms.size)[kept] * sigma)
    return _Candidate(columns_k, (mean / sigma)[kept], reference[kept], terms if terms.scales else None, kept)


def _lower_factor(information: Floats) -> Floats:
    ridge = 1 + 1e-13 * information.trace()  # against rounding, with very precise data
    return linalg.cholesky(information + ridge * np.eye(len(information)), lower=True, check_finite=False)


def _evidence_gain(information: Floats, overlap: Floats, mean: Floats, used: Ints) -> float:
    information, overlap, mean = information[np.ix_(used, used)], overlap[used], mean[used]
    lower = _lower_factor(information)
    left = linalg.solve_triangular(lower, overlap - information @ mean, lower=True, check_finite=False)
    return float(mean @ overlap - 0.5 * mean @ information @ mean + 0.5 * left @ left - np.log(lower.diagonal()).sum())


def _best_widths(information: Floats, overlap: Floats, candidate: _Candidate) -> tuple[Floats, Floats]:
    """For each amplitude, its best width over the usual one, and its share of what that costs in log prior.

    A fit with the effect would infer its sizes. At the usual ones, a part that the data lack can cancel the gain.
    They may only shrink, as a flexible effect that is large enough explains any misfit.
    """
    terms, kept = candidate.terms, candidate.kept
    assert terms and kept is not None
    medians, log_sigma = np.log([own.median for own in terms.scales]), np.array([own.log_sigma for own in terms.scales])
    usual, overlap = terms.variance.at(medians)[kept], overlap - information @ candidate.mean

    def widths(departure: Floats) -> Floats:
        return np.sqrt(terms.variance.at(medians + log_sigma * departure)[kept] / usual)

    def loss(departure: Floats) -> tuple[float, Floats]:
        width = widths(departure)
        inverse = linalg.lapack.dtrtri(_lower_factor(information * np.outer(width, width)), lower=True)[0]
        left = inverse @ (width * overlap)
        excess = 0.5 * ((left @ inverse) ** 2 + (inverse**2).sum(axis=0) - 1)
        slope = log_sigma * (terms.variance.log_slopes(medians + log_sigma * departure)[:, kept] @ excess)
        return 0.5 * (departure @ departure - left @ left) - np.log(inverse.diagonal()).sum(), departure - slope

    bounds, options = [(-3, 0)] * len(medians), {"maxiter": _SIZE_STEPS}
    best = optimize.minimize(loss, 0 * medians, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    bears = terms.variance.log_slopes(medians)[:, kept] > 0
    return widths(best), 0.5 * best**2 / bears.sum(axis=1).clip(1) @ bears


def _unstrained_fit(mode: Mode) -> LinearPosterior:
    """The linear fit, with the variance of the target's noise held fixed.

    A misfit passes in part for that noise, and so pulls the gains to where it is larger. The pull ends when an effect
    explains the misfit. Left in, it would flatter the flexible effects, which let the gains follow it.
    """
    local = LocalModel(mode.local.model, replace(mode.local.best, cell_noise_k=np.zeros(0)), mode.local.noise.modes)
    local.terms = mode.local.terms
    density = Density(local, mode.density.likelihoods, mode.density.share)
    return LinearPosterior(linearise(density, mode.gaussian.mean), mode.marginal)


def _weigh(fit: LinearPosterior, candidate: _Candidate, *, fit_sizes: bool) -> tuple[float, Ints]:
    """The gain in log evidence, and the references that earn it: those that would be missed."""
    information, overlap = fit.weigh(candidate.columns_k)
    if candidate.stretch is not None:  # it also widens all that the data determine
        overlap -= candidate.stretch @ fit.leverage
    cost: Floats = np.zeros(len(overlap))
    if fit_sizes and candidate.terms:
        width, cost = _best_widths(information, overlap, candidate)
        information, overlap = information * np.outer(width, width), overlap * width

    def gain(references: Ints) -> float:
        used = np.flatnonzero(np.isin(candidate.reference, references))
        return _evidence_gain(information, overlap, candidate.mean, used) - cost[used].sum() if len(used) else 0.0

    every = np.unique(candidate.reference)
    whole = gain(every)
    needed = every[[gain(np.delete(every, position)) < whole for position in range(len(every))]]
    return max((whole, every), (gain(needed), needed), key=lambda pair: pair[0])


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


def _candidates(local: LocalModel) -> Iterator[tuple[Suspect, _Candidate]]:
    for kind in EFFECTS:
        if trial := kind(local.model.inputs).trial():
            inputs = copy(local.model.inputs)
            inputs.problem = trial.problem
            if candidate := _candidate(local, kind(inputs)):
                yield Suspect(kind.key, (), 0.0, trial.value), candidate


def diagnose(mode: Mode, data_sets: tuple[DataSetFit, ...], *, misfit: bool) -> tuple[Suspect, ...]:
    """The effects that are off and would raise the evidence, the best first. With no `misfit`, a quick look may do."""
    problem = mode.local.model.problem
    target_is_strained = data_sets[0].p_value < _STRAINED_P_VALUE and not mode.local.mean.is_linear
    fit = _unstrained_fit(mode) if target_is_strained else mode.linear
    fits, suspects = [fit, *(_with_smaller_scales(fit) if misfit else ())], []
    for suspect, candidate in _candidates(mode.local):
        weighed = ((_weigh(own, candidate, fit_sizes=misfit), own.log_evidence - fit.log_evidence) for own in fits)
        gain, numbers = max(((gain + cost, numbers) for (gain, numbers), cost in weighed), key=lambda pair: pair[0])
        if gain > CALLED_FOR / 2 and not misfit:  # near enough for a closer look
            return diagnose(mode, data_sets, misfit=True)
        names = tuple(problem.references[number].name for number in numbers if number >= 0)
        suspects.append(replace(suspect, references=names, log_evidence_gain=float(gain)))
    suspects += [] if problem.fit_noise else [_noise_suspect(data_sets)]
    listed = [suspect for suspect in suspects if suspect.log_evidence_gain > _LISTED]
    return tuple(sorted(listed, key=lambda suspect: -suspect.log_evidence_gain))
