"""Bright sources, whose spectra are not the sky's: each one's excess in the target, times f, f x and f x^2 / 2."""

from dataclasses import replace
from functools import cached_property

import healpy as hp
import numpy as np
from scipy import constants

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.effects.grids import Grid
from skyrecal.effects.interface import Drawn, Trial
from skyrecal.effects.signal import Component
from skyrecal.effects.sky_fields import SkyEffect, SkyField
from skyrecal.gaussian.scales import Variable
from skyrecal.sky.bright_sources import BRIGHT_SOURCES, BrightSource
from skyrecal.sky.frames import rotation_matrix

_SHAPES = {"flux": lambda x, f: f, "index": lambda x, f: f * x, "curvature": lambda x, f: f * x**2 / 2}
_SIGMAS = np.array([0.3, 0.3, 0.1])
_APERTURE_DEG = 1.5  # holds a point source in a survey of 1 degree
_LEAST_SHARE = 0.3  # of its catalogued flux: a target with less has had the source cut out


class BrightSources(SkyEffect):
    key = "spectrum.bright_sources"

    def is_on(self) -> bool:
        return bool(self.problem.spectrum.bright_sources)

    def _excess_k(self, source: BrightSource) -> tuple[Ints, Floats, bool]:
        """The source's pixels, what it adds to each, and whether the target has it."""
        nside, sky_k, target = self.inputs.nside, self.inputs.rough_sky_k, self.problem.target
        direction = rotation_matrix("C", target.frame) @ hp.ang2vec(source.ra_deg, source.dec_deg, lonlat=True)
        radius = np.radians(source.radius_deg) + max(np.radians(_APERTURE_DEG), 1.2 * hp.nside2resol(nside))
        pixels = hp.query_disc(nside, direction, radius)
        around = np.setdiff1d(hp.query_disc(nside, direction, min(2 * radius, np.pi)), pixels)
        excess_k = (sky_k[pixels] - np.median(sky_k[around])).clip(0)
        kelvin_per_jy = 1e-26 * (constants.c / 408e6) ** 2 / (2 * constants.k * hp.nside2pixarea(nside))
        expected_k = source.flux_jy * kelvin_per_jy * (target.frequency_mhz / 408) ** source.index
        if excess_k.sum() >= _LEAST_SHARE * expected_k:
            return pixels, excess_k, True
        return np.array([hp.vec2pix(nside, *direction)]), np.array([expected_k]), False

    @cached_property
    def _sources(self) -> tuple[list[str], Grid, Floats, Floats, Floats]:
        """Names, places, template, prior means and widths. On a coarse map, a source may hide a later one."""
        position, template_k = np.full(12 * self.inputs.nside**2, -1, np.int32), np.zeros(12 * self.inputs.nside**2)
        names, means, sigmas = list[str](), [], []
        for source in self.problem.spectrum.bright_sources:
            pixels, excess_k, present = self._excess_k(source)
            if (own := (position[pixels] < 0) & (excess_k > 0)).any():
                position[pixels[own]], template_k[pixels[own]] = len(names), excess_k[own]
                names.append(source.name)
                steeper = source.index - self.problem.spectrum.index
                means.append(present * ((1 - source.fading) * steeper ** np.arange(3) - [1, 0, 0]))
                sigmas.append(_SIGMAS if present else 2.5 * _SIGMAS)
        return names, Grid(len(names), position=position, compact=True), template_k, np.array(means), np.array(sigmas)

    def make_fields(self, group_of_zone: Ints) -> list[SkyField]:
        names, grid, template_k, means, sigmas = self._sources
        some_are_cut_out = bool(np.any(sigmas.reshape(-1, len(_SIGMAS)) > _SIGMAS))
        return [
            SkyField(
                f"sources: {part}",
                (Component(template_k, shape),),
                grid,
                mean=means[:, k],
                sigma=sigmas[:, k],
                is_added=some_are_cut_out,
            )
            for k, (part, shape) in enumerate(_SHAPES.items())
            if names
        ]

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        names = self._sources[0]
        return [
            Drawn(Variable(f"source_{part}_change", "source", judged=False), names, amplitudes[f"sources: {part}"])
            for part in _SHAPES
            if names
        ]

    def trial(self) -> Trial | None:
        if self.is_on():
            return None
        return Trial(
            replace(self.problem, spectrum=replace(self.problem.spectrum, bright_sources=BRIGHT_SOURCES)), True
        )
