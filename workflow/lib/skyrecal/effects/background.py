"""The isotropic background, whose spectrum is not the Galaxy's: a constant, times f x, f x^2 and so on."""

from dataclasses import replace
from functools import partial

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.effects.interface import Drawn, Trial
from skyrecal.effects.signal import Component
from skyrecal.effects.sky_fields import SkyEffect, SkyField
from skyrecal.gaussian.scales import Variable

_AT_408_MHZ_K, _INDEX = 11.0, -2.6  # about the excess of ARCADE 2 (Fixsen et al. 2011)
# The last two widths are what the exponential of the first two terms gives to the higher powers of x.
_SIGMAS = {"index": 0.15, "curvature": 0.05, "order 3": 0.01, "order 4": 0.0025}
_REPORTED = ["index", "curvature"]


def _power(order: int, x: Floats, f: Floats) -> Floats:
    return f * x**order


class Background(SkyEffect):
    key = "spectrum.background"

    def is_on(self) -> bool:
        return self.problem.spectrum.background

    def make_fields(self, group_of_zone: Ints) -> list[SkyField]:
        level_k = np.full(
            12 * self.inputs.nside**2, _AT_408_MHZ_K * (self.problem.target.frequency_mhz / 408) ** _INDEX
        )
        if self.inputs.separate_variations:
            # The mean spectrum stays that of the median sky. Otherwise it drifts from the data, with the background
            # and the function of brightness cancelling each other, and the search for the mode does not settle.
            level_k *= 1 - self.inputs.rough_sky_k / np.median(self.inputs.rough_sky_k)
        means = {"index": _INDEX - self.problem.spectrum.index}
        return [
            SkyField(
                f"background: {part}", (Component(level_k, partial(_power, k)),), mean=means.get(part, 0), sigma=sigma
            )
            for k, (part, sigma) in enumerate(_SIGMAS.items(), start=1)
        ]

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        values = np.hstack([amplitudes[f"background: {part}"] for part in _REPORTED])
        return [Drawn(Variable("background_change", "spectral_term", judged=False), _REPORTED, values)]

    def trial(self) -> Trial | None:
        if self.is_on():
            return None
        return Trial(replace(self.problem, spectrum=replace(self.problem.spectrum, background=True)), True)
