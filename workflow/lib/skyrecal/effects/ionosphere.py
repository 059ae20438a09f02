"""The ionosphere absorbs and emits, the more so at low frequencies and low elevations. It is the same at all times.

Over a beam, ln mean(exp(-tau m)) is taken to third order in tau, from the moments of the airmass m.
The absorption weights m by the sky's brightness too.
"""

from functools import cached_property

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.drift_response import DriftResponse
from skyrecal.data.observations import Block
from skyrecal.effects.interface import references_with
from skyrecal.effects.losses import Loss
from skyrecal.gaussian.scales import Variable
from skyrecal.sky.site import OPACITY_MHZ, Ionosphere

_LINEAR_DEPTH = 0.003  # a change of tau whose square is under 1e-5


def _lost(depth: Floats, sums: Floats) -> Floats:
    """`sums` are those of the powers 0 to 3 of the airmass."""
    mean, second, third = sums[1:] / sums[0]
    variance = second - mean**2
    skewness = third - 3 * mean * variance - mean**3
    return -np.expm1(-depth * mean + depth**2 * variance / 2 - depth**3 * skewness / 6)


class IonosphericLoss(Loss):
    key = "ionosphere"
    size = "opacity"
    usual = Ionosphere(0.01, 0.005)
    variables = (
        Variable("ionosphere_opacity", "ionosphere_reference", judged=False),
        Variable("ionosphere_temperature_k", "ionosphere_reference", judged=False),
    )

    def _block(self, number: int) -> Block:
        (block,) = (own for own in self.inputs.observations.blocks if own.reference == number)
        return block

    @cached_property
    def _responses(self) -> dict[int, list[DriftResponse]]:
        """For each reference: through its stated beam, times the powers 0 to 3 of the airmass."""
        nside = self.inputs.coarse_nside
        return {
            number: [self._block(number).respond(nside, reference.beam, airmass_power=n) for n in range(4)]  # type: ignore[call-arg, misc]
            for number, reference in references_with(self.problem, self.key)
        }

    def _sums(self, number: int, maps: Floats) -> Floats:
        """Shape (power, row, map)."""
        return np.array([own.apply(maps) * own.totals()[:, None] for own in self._responses[number]])

    @cached_property
    def _rough_sums(self) -> dict[int, tuple[Floats, Floats]]:
        """Of the rough sky, and of a uniform one."""
        sky_k = self.inputs.coarsening @ self.inputs.rough_sky_k
        sums = {number: self._sums(number, np.column_stack([sky_k, np.ones(len(sky_k))])) for number in self._responses}
        return {number: (own[..., :1], own[..., 1:]) for number, own in sums.items()}

    @property
    def _spectrum(self) -> Floats:
        return (OPACITY_MHZ / self.inputs.observations.frequency_mhz) ** 2

    def shares(self, number: int, size: float, sky: tuple[Floats, Floats] | None = None) -> tuple[Floats, Floats]:
        block = self._block(number)
        of_sky, of_glow = self._rough_sums[number]
        if sky and size:
            maps, spectra = sky
            of_sky = block.mix(self._sums(number, maps), spectra).reshape(-1, *block.data_k.shape)
        depth = size * self._spectrum[block.channel]
        return _lost(depth, of_sky).ravel(), _lost(depth, of_glow).ravel()

    def slopes(self, number: int, size: float) -> tuple[Floats, Floats, Floats]:
        of_sky, of_glow = self._rough_sums[number]
        return of_sky[1] / of_sky[0], of_glow[1] / of_glow[0], self._spectrum

    def tolerance(self, number: int) -> float:
        return _LINEAR_DEPTH / self._spectrum[self.inputs.observations.reference_of_channel == number].max()
