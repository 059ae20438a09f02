"""A power law in each spectral zone. With no effect on the spectrum, the sky follows the stated one."""

from dataclasses import replace

import numpy as np

from skyrecal.arrays import Arrays
from skyrecal.effects.interface import Effect, Parameter
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import Variable

_INDEX, _CURVATURE = Variable("index", "spectral_zone"), Variable("curvature", "spectral_zone")


class ZoneIndices(Effect):
    key, stage = "spectrum.model: zones", "sky"
    in_paper = True

    def is_on(self) -> bool:
        return self.problem.spectrum.model == "zones"

    def parameters(self) -> list[Parameter]:
        spectrum = self.problem.spectrum
        assert spectrum.zones
        gaussian = spectrum.index_prior == "gaussian"
        sigma, key = (spectrum.index_sigma, "index_sigma") if gaussian else (np.inf, "index_prior")
        return [Parameter("index", _INDEX, spectrum.zones.labels, spectrum.index, sigma, f"spectrum.{key}")]

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        return replace(signal, index=values[_INDEX.name])


class ZoneCurvatures(Effect):
    key, stage = "spectrum.fit_curvature", "sky"

    def is_on(self) -> bool:
        return self.problem.spectrum.model == "zones" and self.problem.spectrum.fit_curvature

    def parameters(self) -> list[Parameter]:
        spectrum = self.problem.spectrum
        assert spectrum.zones
        prior = spectrum.curvature, spectrum.curvature_sigma, "spectrum.curvature_sigma"
        return [Parameter("curvature", _CURVATURE, spectrum.zones.labels, *prior)]

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        return replace(signal, curvature=values[_CURVATURE.name])
