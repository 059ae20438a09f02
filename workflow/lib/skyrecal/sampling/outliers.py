"""Which data lie too far from a fit to be noise."""

import numpy as np
from scipy import special

from skyrecal.arrays import Bools, Floats
from skyrecal.data.observations import Observations

MOST_PASSES = 12
_LEAST_SIGMAS = 4.0
_FALSE_ALARMS = 0.1  # in a fit of pure noise
_SPREAD = 0.3  # a fit passes less than this share of a spike on to other data


def _least_sigmas(count: int) -> float:
    return max(_LEAST_SIGMAS, -special.ndtri(_FALSE_ALARMS / 2 / count))


def far_entries(observations: Observations, sigmas: Floats, judged: Bools, were_far: Bools) -> Bools:
    """From the residuals of a fit that gave next to no weight to `were_far`. Repeat it until nothing changes.

    The limit grows with a reference's median residual, so that a wrong model does not make outliers of its data.
    """
    size = abs(sigmas) * judged
    limit = np.full(len(size), _least_sigmas(int(observations.valid.sum())))
    for number in np.unique(observations.reference[judged]):
        own = judged & (observations.reference == number)
        limit[own] *= max(1.0, float(np.median(size[own])) / special.ndtri(0.75))
    return (size > limit) & (were_far | (size > _SPREAD * size[~were_far].max(initial=0.0)))
