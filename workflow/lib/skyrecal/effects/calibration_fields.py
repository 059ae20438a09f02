"""Smooth fields in the target's gain and offset, beside the zones: g = g_zone exp(field), and o = o_zone + field.

Each is a sum of spherical harmonics without a monopole. Its prior has three correlation lengths, of inferred sizes.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.effects.interface import Drawn, Expansion, Trial
from skyrecal.effects.signal import Signal
from skyrecal.effects.target_fields import TargetField
from skyrecal.gaussian.fields import harmonic_variances
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm
from skyrecal.sky.harmonics import real_harmonic_indices, real_harmonic_matrix, real_harmonic_names, real_harmonic_sum

LENGTHS_DEG = (15.0, 35.0, 80.0)
_LMAX = 14  # the shortest length has under a thousandth of its variance past this
_SIZE = (_LMAX + 1) ** 2 - 1


class _HarmonicField(TargetField):
    """What the gain's field and the offset's share."""

    rms_name: ClassVar[str]
    unit: ClassVar[float]  # a change that is far too small to need a new expansion

    @property
    def sigma(self) -> float:
        raise NotImplementedError

    def is_on(self) -> bool:
        return self.sigma > 0

    def patterns(self, pixels: Ints) -> Floats:
        return real_harmonic_matrix(self.inputs.nside, _LMAX, pixels)[:, 1:]

    def factored(self, nside: int) -> list[tuple[Floats | float, Floats]]:
        return [(1.0, real_harmonic_matrix(nside, _LMAX, slice(None))[:, 1:])]

    def field(self, coefficients: Floats, pixels: Ints | slice) -> Floats:
        return real_harmonic_sum(self.inputs.nside, np.insert(coefficients, 0, 0.0, axis=-1), pixels)

    def expansions(self) -> dict[str, Expansion]:
        return {self.name: Expansion(np.zeros(_SIZE), self.unit, 100 * self.unit)}

    def variance(self) -> tuple[VarianceTerm, ...]:
        degree = real_harmonic_indices(_LMAX)[0, 1:] * 1.0
        median = self.sigma / np.sqrt(len(LENGTHS_DEG))
        scales = {length: PriorScale(f"{self.role} field: {length:g} deg", median) for length in LENGTHS_DEG}
        return tuple(VarianceTerm(harmonic_variances(degree, length), (scale,)) for length, scale in scales.items())

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        coefficients = amplitudes[self.name]
        return [
            Drawn(
                Variable(self.name, "field_harmonic", judged=False, tabulated=False),
                real_harmonic_names(_LMAX)[1:],
                coefficients,
            ),
            Drawn(
                Variable(self.rms_name, "region", judged=False),
                ["whole sky"],
                np.linalg.norm(coefficients, axis=1)[:, None],
            ),
        ]


class GainField(_HarmonicField):
    key, role, name, rms_name, unit = "gain.field_sigma", "gain", "gain_field", "gain_field_rms", 0.002

    @property
    def sigma(self) -> float:
        return self.problem.gain.field_sigma

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        return replace(signal, gain=signal.gain * np.exp(self.field(values[self.name], signal.pixels)))

    def sky_slope(self, signal: Signal) -> Floats:
        return (signal.offset_k - self.problem.target.temperature_k) / signal.gain

    def trial(self) -> Trial | None:
        gain, usual = self.problem.gain, 0.03
        if self.is_on() or gain.harmonic_lmax is not None or self.problem.sky_prior:
            return None
        return Trial(replace(self.problem, gain=replace(gain, field_sigma=usual)), usual)


class OffsetField(_HarmonicField):
    key, role, name, rms_name, unit = "offset.field_sigma_k", "offset", "offset_field_k", "offset_field_rms_k", 0.2

    @property
    def sigma(self) -> float:
        return self.problem.offset.field_sigma_k if self.problem.offset else 0.0

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        return replace(signal, offset_k=signal.offset_k + self.field(values[self.name], signal.pixels))

    def trial(self) -> Trial | None:
        if self.is_on() or not self.problem.offset or self.problem.gain.harmonic_lmax is not None:
            return None
        usual_k = float(f"{0.04 * np.median(self.inputs.rough_sky_k):.1g}")
        return Trial(replace(self.problem, offset=replace(self.problem.offset, field_sigma_k=usual_k)), usual_k)
