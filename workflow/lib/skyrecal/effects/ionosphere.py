"""The ionosphere absorbs and emits, the more so at low frequencies and low elevations. It is the same at all times.

Over a beam, the mean of exp(-tau m) is taken as exp(-tau mean(m) + tau^2 var(m) / 2), for the airmass m.
The absorption weights m by the target's brightness too.
"""

from functools import cached_property

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.effects.interface import references_with
from skyrecal.effects.losses import Loss
from skyrecal.gaussian.scales import Variable
from skyrecal.sky.site import OPACITY_MHZ, Ionosphere

_LINEAR_DEPTH = 0.003  # a change of tau whose square is under 1e-5


class IonosphericLoss(Loss):
    key = "ionosphere"
    size = "opacity"
    usual = Ionosphere(0.01, 0.005)
    variables = (
        Variable("ionosphere_opacity", "ionosphere_reference", judged=False),
        Variable("ionosphere_temperature_k", "ionosphere_reference", judged=False),
    )

    @cached_property
    def _airmass(self) -> dict[int, Floats]:
        """For each reference: its mean and its variance, over the sky and over the beam, with shape (2, 2, row)."""
        coarse = self.inputs.stated_view.coarse
        sky_k = self.inputs.coarsening @ self.inputs.rough_sky_k
        maps = np.column_stack([sky_k, np.ones(len(sky_k))])
        moments = {}
        for number, reference in references_with(self.problem, self.key):
            (block,) = (own for own in coarse.blocks if own.reference == number)
            responses = (block.respond(coarse.nside, reference.beam, airmass_power=n) for n in range(3))  # type: ignore[call-arg]
            plain, first, second = (own.apply(maps).T * own.totals() for own in responses)  # type: ignore[attr-defined]
            moments[number] = np.array([first / plain, second / plain - (first / plain) ** 2])
        return moments

    @property
    def _spectrum(self) -> Floats:
        return (OPACITY_MHZ / self.inputs.observations.frequency_mhz) ** 2

    def shares(self, number: int, size: float) -> tuple[Floats, Floats]:
        (block,) = (own for own in self.inputs.observations.blocks if own.reference == number)
        mean, variance = self._airmass[number][..., None]
        depth = size * self._spectrum[block.channel]
        lost, glowing = -np.expm1(-depth * mean + depth**2 * variance / 2)
        return lost.ravel(), glowing.ravel()

    def slopes(self, number: int, size: float) -> tuple[Floats, Floats, Floats]:
        of_sky, of_glow = self._airmass[number][0, :, :, None]
        return of_sky, of_glow, self._spectrum

    def tolerance(self, number: int) -> float:
        return _LINEAR_DEPTH / self._spectrum[self.inputs.observations.reference_of_channel == number].max()
