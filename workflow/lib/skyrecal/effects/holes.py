"""The sky in the target's holes: a guess from their surroundings, times 1 plus a Gaussian field."""

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import centroids, relabel, spectral_zone
from skyrecal.effects.grids import Grid
from skyrecal.effects.interface import About
from skyrecal.effects.signal import Component
from skyrecal.effects.sky_fields import SkyEffect, SkyField
from skyrecal.gaussian.fields import FieldPrior, angles_deg
from skyrecal.gaussian.scales import PriorScale, VarianceTerm
from skyrecal.sky.pixels import parent_pixels

_CORRELATION_DEG = 40.0
_MAX_CELLS = 3072
_LARGE, _SMALL = PriorScale("holes: large scales", 0.5), PriorScale("holes: small scales", 0.5)


def _cells(nside: int, holes: Ints) -> Ints:
    """The finest cells that can be afforded, since what a hole hides is far brighter than the target's noise."""
    cell: Ints = np.arange(len(holes))
    nside_cell = nside
    while cell.max() >= _MAX_CELLS:
        nside_cell //= 2
        cell = relabel(parent_pixels(nside, nside_cell)[holes])[1]
    return cell


class Holes(SkyEffect):
    key = "holes in the target"

    def is_on(self) -> bool:
        return len(self.inputs.holes) > 0

    def make_fields(self, group_of_zone: Ints) -> list[SkyField]:
        """One for each group of spectral zones, as it has the group's spectrum."""
        inputs, fields = self.inputs, []
        group = group_of_zone[spectral_zone(self.problem, inputs.holes)]
        for number in np.unique(group):
            pixels, position = inputs.holes[group == number], np.full(len(inputs.rough_sky_k), -1, np.int32)
            position[pixels] = cell = _cells(inputs.nside, pixels)
            angles = angles_deg(centroids(inputs.nside, pixels, cell, inputs.rough_sky_k[pixels]))
            prior = FieldPrior(
                np.exp(-angles / _CORRELATION_DEG), (VarianceTerm(1.0, (_LARGE,)),), (VarianceTerm(1.0, (_SMALL,)),)
            )
            guess = Component(inputs.rough_sky_k, lambda x, f: f, np.flatnonzero(group_of_zone == number))
            grid = Grid(len(angles), position=position, compact=True)
            # A hole may hide far more than the guess.
            fields.append(SkyField(f"holes: group {number}", (guess,), grid, prior, sigma=3.0, is_added=True))
        return fields

    def seen_sky_k(self, about: About, amplitudes: Arrays) -> Floats:
        """Each field is shared among its group's zones by the area of their holes."""
        area = np.bincount(spectral_zone(self.problem, self.inputs.holes), minlength=len(about.group_of_zone))
        sky_k = np.zeros_like(about.seen_sky_k)
        for field, term in zip(self.fields(about.group_of_zone), self.terms(about), strict=True):
            zones = field.components[0].zones
            sky_k[:, zones] += np.outer(
                term.columns[0].patterns @ amplitudes[term.name], area[zones] / area[zones].sum()
            )
        return sky_k
