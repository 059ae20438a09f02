"""A map's calibration in the literature's form, corrected = scale x map + zero, with its errors."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.problem import Problem
from skyrecal.effects.signal import Signal
from skyrecal.effects.target_sidelobes import TargetSidelobes
from skyrecal.results.skies import calibration
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import nside_of, resample


@dataclass(frozen=True)
class Correction:
    """Smooth RING maps, of any resolution."""

    scale: Floats
    zero_k: Floats
    scale_sigma: Floats
    zero_sigma_k: Floats
    covariance_k: Floats  # of the scale and the zero, which trade against each other
    frame: Frame = "G"

    @classmethod
    def of_draws(cls, scale: Floats, zero_k: Floats, frame: Frame) -> "Correction":
        """From draws of shape (draw, pixel)."""
        mean_scale = scale.mean(axis=0, dtype=float)
        mean_zero_k = zero_k.mean(axis=0, dtype=float)
        covariance_k = ((scale - mean_scale) * (zero_k - mean_zero_k)).mean(axis=0)
        return cls(mean_scale, mean_zero_k, scale.std(axis=0), zero_k.std(axis=0), covariance_k, frame)

    def applied(self, map_k: Floats, frame: Frame) -> tuple[Floats, Floats]:
        """The corrected map on its own pixels, and the error of its calibration, without its noise."""

        def at_pixels(values: Floats) -> Floats:
            return resample(values, self.frame, nside_of(map_k), frame)

        variance = at_pixels(self.scale_sigma**2) * map_k**2 + at_pixels(self.zero_sigma_k**2)
        variance += 2 * at_pixels(self.covariance_k) * map_k
        return at_pixels(self.scale) * map_k + at_pixels(self.zero_k), np.sqrt(variance.clip(0))


def target_scale_and_zero(problem: Problem, draws: Arrays, which: slice, pixels: Ints) -> tuple[Floats, Floats]:
    """In some of the flat draws, each with shape (draw, pixel)."""
    return scale_and_zero_of(calibration(problem, draws, which, pixels), problem, draws, which)


def scale_and_zero_of(signal: Signal, problem: Problem, draws: Arrays, which: slice) -> tuple[Floats, Floats]:
    """From the target's stage in those draws.

    Undoing sidelobes also scales the map. That goes into the scale, or it would leave rings on a finer copy.
    """
    inverse_gain = 1 / np.asarray(signal.gain)
    in_lobes = draws[TargetSidelobes.name][which].sum(axis=1, keepdims=True) if problem.target.sidelobe_sigma else 0.0
    offset_k = signal.offset_k + in_lobes * problem.target.temperature_k[signal.pixels]
    return inverse_gain * (1 + in_lobes), -inverse_gain * offset_k
