"""What the errors assume. A fault that leaves no misfit cannot be diagnosed, but its cost is known all the same."""

import numpy as np

from skyrecal.data.cells import offset_zone
from skyrecal.model.linear import LinearPosterior, value_slopes
from skyrecal.model.pixel_posterior import zone_gains
from skyrecal.results.candidates import candidates
from skyrecal.results.result import Assumption
from skyrecal.results.weighing import Weighed


def assumptions(fit: LinearPosterior) -> tuple[tuple[Assumption, ...], float]:
    """The effects that are off, the costliest first; and the most that any of them would gain in log evidence."""
    local = fit.model.local
    problem = local.model.problem
    part = local.model.parameters.part
    pixels = local.mean.cells.pixels
    steps = (value_slopes(local, fit.model.theta) @ fit.root).T
    means = [zone_gains(problem, steps[:, part["gain"]]) @ np.bincount(problem.gain.zones.index[pixels])]
    if problem.offset:
        means.append(steps[:, part["offset"]] @ np.bincount(offset_zone(problem, pixels)))
    directions = means / np.linalg.norm(means, axis=1, keepdims=True)

    listed = []
    best_gain = -np.inf
    for candidate in candidates(local):
        weighed = Weighed.of(fit, candidate)
        error_ratio = float(np.sqrt(1 + weighed.added_variance(directions).max()))
        listed.append(Assumption(candidate.key, candidate.names(candidate.reference), error_ratio))
        best_gain = max(best_gain, weighed.gain(fit_sizes=False)[0])
    return tuple(sorted(listed, key=lambda own: -own.error_ratio)), best_gain
