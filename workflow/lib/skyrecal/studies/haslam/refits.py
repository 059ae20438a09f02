"""Quick fits for the comparisons: the Gaussian about the posterior's peak, searched for from the baseline's."""

from dataclasses import replace

import numpy as np

from skyrecal.arrays import Arrays, prefixed, unprefixed
from skyrecal.data.problem import Problem
from skyrecal.effects.target_fields import target_fields
from skyrecal.gaussian.scales import log_scale_prior
from skyrecal.model.model import BestFit, Model
from skyrecal.sampling.interface import NoCheckpoints, no_progress
from skyrecal.sampling.mode import Mode, search_mode

_DRAWS = 1000


def _start(model: Model, known: BestFit) -> BestFit:
    """The same references, but perhaps other zones and fields."""
    guess, part = model.first_guess(), model.parameters.part
    values, receivers = guess.values.copy(), len(guess.values) - part["scale"].start
    values[-receivers:] = known.values[-receivers:]
    if len(known.values) == receivers + 2:  # one gain and one offset
        values[part["gain"]], values[part["offset"]] = known.values[:2]
    return replace(known, values=values, **model.carried_over(known))


def _log_evidence(mode: Mode) -> float:
    """By Laplace's method, in the parameters and in the prior scales."""
    peak = mode.density.log_density(mode.gaussian.mean[None])[0]
    peak += log_scale_prior(mode.local.terms.scales, mode.log_scales)
    volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * mode.gaussian.root)[1]
    return float(peak + volume - 0.5 * np.linalg.slogdet(mode.scale_precision / (2 * np.pi))[1])


def refit(problem: Problem, baseline: Arrays | None, rng: np.random.Generator) -> Arrays:
    """The peak, the evidence, and draws of the target's calibration. `baseline` is this of the baseline."""
    model = Model(problem)
    start = _start(model, BestFit.from_arrays(unprefixed("best.", baseline))) if baseline else None
    mode = search_mode(model, NoCheckpoints(), no_progress, start)
    local = mode.local
    values, amplitudes = mode.linear.draw(rng, _DRAWS)
    named = local.terms.split(amplitudes)
    draws = model.parameters.named(values) | {own.name: named[own.name] for own in target_fields(model.effects)}
    figures = {"log_evidence": np.array(_log_evidence(mode)), "settled": np.array(mode.settled)}
    return (
        prefixed("best.", replace(local.best, log_scales=mode.log_scales).arrays())
        | prefixed("draws.", draws)
        | figures
    )
