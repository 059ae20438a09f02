"""Known errors in the real survey, and how much of each is left once it has been recalibrated.

The true sky is unknown, so each fit is compared with the baseline: both should give the same corrected map.
"""

from typing import Any

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.sky.pixels import nside_of
from skyrecal.studies.haslam.correction import Draws
from skyrecal.studies.haslam.derived import in_box

# Where the 1982 release reads lower than the destriped one.
RELEASE_STEP = {"ra_h": [12, 22], "declination_deg": [48, 78]}


def recovery(baseline: Draws, other: Draws, injection: dict[str, Any]) -> dict[str, float]:
    """A field's size is its rms about its mean; a step's, the median inside its box over that outside."""
    before = other.survey_k / baseline.survey_k
    valid = np.isfinite(before)
    corrected_k = other.corrected_k
    after = corrected_k.mean(axis=0) / baseline.corrected_k.mean(axis=0)
    gain_left = before * other.scale.mean(axis=0) / baseline.scale.mean(axis=0)

    def size(ratio: Floats) -> float:
        if "ra_h" not in injection:
            return float(ratio[valid].std() / ratio[valid].mean())
        inside = in_box(injection, nside_of(ratio), baseline.frame)
        return float(np.median(ratio[valid & inside]) / np.median(ratio[valid & ~inside]) - 1)

    def rms(error: Floats, draws: Floats) -> float:
        return float(np.sqrt(np.mean((error / (draws.std(axis=0) / draws.mean(axis=0)))[valid] ** 2)))

    figures = {"before": size(before), "after": size(after), "share_left": size(after) / size(before)}
    if injection == RELEASE_STEP:  # the releases also differ from pixel to pixel, which is no gain
        return figures
    return figures | {
        "error_over_sigma": rms(after - 1, corrected_k),
        "gain_share_left": size(gain_left) / size(before),
        "gain_error_over_sigma": rms(gain_left - 1, other.scale),
    }
