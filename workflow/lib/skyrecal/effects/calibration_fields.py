"""Smooth fields in the target's gain and offset, beside the zones: g = g_zone exp(field), and o = o_zone + field.

Each is a sum of spherical harmonics without a monopole. Its prior has three correlation lengths, of inferred sizes.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import spectral_zone
from skyrecal.effects.interface import About, Drawn, Effect, Expansion, Role, Trial
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.fields import harmonic_variances
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.sky.harmonics import real_harmonic_indices, real_harmonic_matrix, real_harmonic_names, real_harmonic_sum

LENGTHS_DEG = (15.0, 35.0, 80.0)
_LMAX = 14  # the shortest length has under a thousandth of its variance past this
_SIZE = (_LMAX + 1) ** 2 - 1


class CalibrationField(Effect):
    """What the gain's field and the offset's share."""

    stage = "target"
    role: ClassVar[Role]  # of the zones' parameters that it goes with
    name: ClassVar[str]
    rms_name: ClassVar[str]
    unit: ClassVar[float]  # a change that is far too small to need a new expansion

    @property
    def sigma(self) -> float:
        raise NotImplementedError

    def sky_slope(self, signal: Signal) -> Floats:
        """The change of the calibrated sky with the field, in each pixel. It is NaN in the holes."""
        raise NotImplementedError

    def is_on(self) -> bool:
        return self.sigma > 0

    def patterns(self, pixels: Ints | slice, nside: int | None = None) -> Floats:
        return real_harmonic_matrix(nside or self.inputs.nside, _LMAX, pixels)[:, 1:]

    def field(self, coefficients: Floats, pixels: Ints | slice) -> Floats:
        return real_harmonic_sum(self.inputs.nside, np.insert(coefficients, 0, 0.0, axis=-1), pixels)

    def expansions(self) -> dict[str, Expansion]:
        return {self.name: Expansion(np.zeros(_SIZE), self.unit, 100 * self.unit)}

    def terms(self, about: About) -> list[Term]:
        slope_k, columns = np.nan_to_num(self.sky_slope(about.signal("target"))), []
        patterns = self.patterns(slice(None), self.inputs.coarse_nside)
        group = about.group_of_zone[spectral_zone(self.problem, np.arange(len(slope_k)))]
        for number in np.unique(about.group_of_zone):  # each group of spectral zones has its own spectrum
            maps = patterns * (self.inputs.coarsening @ (slope_k * (group == number)))[:, None]
            spectrum = about.spectra[about.group_of_zone == number].mean(axis=0)
            columns.append(Columns(about.view.coarse.apply(maps), spectrum * about.channel_scale))
        degree, median = real_harmonic_indices(_LMAX)[0, 1:] * 1.0, self.sigma / np.sqrt(len(LENGTHS_DEG))
        variance = (
            VarianceTerm(
                harmonic_variances(degree, length), (PriorScale(f"{self.role} field: {length:g} deg", median),)
            )
            for length in LENGTHS_DEG
        )
        return [Term(self.name, tuple(columns), tuple(variance))]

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


class GainField(CalibrationField):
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


class OffsetField(CalibrationField):
    key, role, name, rms_name, unit = "offset.field_sigma_k", "offset", "offset_field_k", "offset_field_rms_k", 0.2

    @property
    def sigma(self) -> float:
        return self.problem.offset.field_sigma_k if self.problem.offset else 0.0

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        return replace(signal, offset_k=signal.offset_k + self.field(values[self.name], signal.pixels))

    def sky_slope(self, signal: Signal) -> Floats:
        return np.where(np.isnan(self.problem.target.temperature_k), np.nan, -1.0) / signal.gain

    def trial(self) -> Trial | None:
        if self.is_on() or not self.problem.offset or self.problem.gain.harmonic_lmax is not None:
            return None
        usual_k = float(f"{0.04 * np.median(self.inputs.rough_sky_k):.1g}")
        return Trial(replace(self.problem, offset=replace(self.problem.offset, field_sigma_k=usual_k)), usual_k)
