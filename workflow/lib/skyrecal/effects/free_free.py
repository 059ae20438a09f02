"""Free-free emission and absorption, from a template of the emission measure.

Emission adds T_e (1 - exp(-tau)), in place of what the target's share of it would add under the mean spectrum.
Absorption takes a share of the other emission times 1 - exp(-tau). Each is scaled by an amplitude and a smooth field.
"""

from dataclasses import replace
from functools import cached_property, partial

import healpy as hp
import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.problem import SpectrumModel
from skyrecal.effects.grids import Grid
from skyrecal.effects.interface import Drawn, Trial
from skyrecal.effects.signal import Component
from skyrecal.effects.sky_fields import SkyEffect, SkyField
from skyrecal.gaussian.fields import FieldPrior, angles_deg
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm
from skyrecal.sky.pixels import evaluate, pixel_vectors
from skyrecal.sky.spectra import power_law

ELECTRON_TEMPERATURE_K = 7000.0
# 1 - exp(-tau) is no product of a map and a spectrum, so it is interpolated between these emission measures.
_LEVELS = (100.0, 600.0, 3600.0, 21600.0)
_AMPLITUDES = {"emission": (1.0, 0.4), "absorption": (0.5, 0.3)}  # prior means and widths
_MOST_THERMAL = 0.7  # of a pixel of the target
_CORRELATION_DEG = 30.0
_SMALL_SCALES = PriorScale("free-free: small over large scales", 0.7, 0.7)


def optical_depth(emission_measure: Floats | float, frequency_mhz: Floats | float) -> Floats:
    """The approximation of Mezger & Henderson 1967."""
    return np.asarray(
        3.28e-7 * (ELECTRON_TEMPERATURE_K / 1e4) ** -1.35 * (frequency_mhz / 1e3) ** -2.1 * emission_measure
    )


def _growth(depth: float, x: Floats) -> Floats:
    """1 - exp(-tau), over its value at the target's frequency."""
    return np.expm1(-depth * np.exp(-2.1 * x)) / np.expm1(-depth)


def _emission(depth: float, x: Floats, f: Floats) -> Floats:
    return _growth(depth, x) - f


def _emission_in_step(depth: float, stated: SpectrumModel, x: Floats, f: Floats) -> Floats:
    """A smooth spectrum's factor multiplies the emission too. So must its constants, which trade with its fields."""
    stated_f = power_law(x, stated.index, stated.curvature)
    return _emission(depth, x, stated_f) * f / stated_f


def _absorption(depth: float, x: Floats, f: Floats) -> Floats:
    return f * (1 - _growth(depth, x))


class FreeFree(SkyEffect):
    key = "spectrum.free_free"

    def is_on(self) -> bool:
        return self.problem.spectrum.emission_measure is not None

    @cached_property
    def _components(self) -> dict[str, tuple[Component, ...]]:
        measure, frequency_mhz = self.problem.spectrum.emission_measure, self.problem.target.frequency_mhz
        assert measure is not None
        # Gas that outshone the target would leave it a negative synchrotron sky.
        most_opaque = (_MOST_THERMAL * self.inputs.rough_sky_k / ELECTRON_TEMPERATURE_K).clip(max=0.99)
        measure = np.minimum(measure, -np.log1p(-most_opaque) / optical_depth(1.0, frequency_mhz))
        opacity = -np.expm1(-optical_depth(measure, frequency_mhz))
        behind_k = self.inputs.rough_sky_k
        spectrum = self.problem.spectrum
        is_smooth = spectrum.model == "smooth"
        if not is_smooth:  # where absorption is a factor, on a sky that already lacks this
            behind_k = behind_k - ELECTRON_TEMPERATURE_K * opacity
        emission, absorption = [], []
        for level, peak in zip(_LEVELS, np.eye(len(_LEVELS)), strict=True):
            share = np.interp(np.log(np.maximum(measure, 1.0)), np.log(_LEVELS), peak)
            if share.any():
                depth = float(optical_depth(level, frequency_mhz))
                shape = partial(_emission_in_step, depth, spectrum) if is_smooth else partial(_emission, depth)
                emission.append(Component(ELECTRON_TEMPERATURE_K * opacity * share, shape))
                absorption.append(Component(behind_k * opacity * share, partial(_absorption, depth)))
        return {"emission": tuple(emission), "absorption": tuple(absorption)}

    def make_fields(self, group_of_zone: Ints) -> list[SkyField]:
        nside = min(8, self.inputs.nside)
        grid, kernel = Grid(12 * nside**2, nside), np.exp(-angles_deg(pixel_vectors(nside)) / _CORRELATION_DEG)
        fields = []
        for part, (mean, sigma) in _AMPLITUDES.items():
            scale = PriorScale(f"free-free: {part}", 0.3 * mean, 0.7)
            prior = FieldPrior(kernel, (VarianceTerm(1.0, (scale,)),), (VarianceTerm(1.0, (scale, _SMALL_SCALES)),))
            # In the exponent, a change of the emission would have a spectrum wrong enough to bias the plane's gains.
            field = partial(SkyField, components=self._components[part], is_added=part == "emission")
            fields.append(field(f"free-free: {part}", mean=mean, sigma=sigma))
            fields.append(field(f"free-free: {part} field", grid=grid, prior=prior, sigma=scale.median))
        return fields

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        values = np.hstack([amplitudes[f"free-free: {part}"] for part in _AMPLITUDES])
        return [Drawn(Variable("free_free", "free_free_part", judged=False), list(_AMPLITUDES), values)]

    def trial(self) -> Trial | None:
        """With no template to hand, a tenth of the thin disc's excess brightness stands in for one."""
        if self.is_on():
            return None
        target, sky_k = self.problem.target, self.inputs.rough_sky_k
        sine = evaluate(lambda vectors: vectors[2], self.inputs.nside, target.frame, "G")
        thickness = max(np.radians(2.0), hp.nside2resol(self.inputs.nside))
        emission_k = 0.1 * sky_k * np.exp(-abs(sine) / thickness)
        measure = emission_k / (ELECTRON_TEMPERATURE_K * optical_depth(1.0, target.frequency_mhz))
        spectrum = replace(self.problem.spectrum, emission_measure=measure)
        return Trial(replace(self.problem, spectrum=spectrum), "{emission_measure: FILE}")
