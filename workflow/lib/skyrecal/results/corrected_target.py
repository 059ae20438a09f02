"""The target with its gain, its offset and its sidelobes undone, on the pixels of its own file."""

from dataclasses import replace

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints, select
from skyrecal.data.inputs import Inputs
from skyrecal.data.problem import Problem
from skyrecal.effects.gain import GainZones
from skyrecal.effects.interface import Effect
from skyrecal.effects.offset import OffsetZones
from skyrecal.effects.signal import Signal
from skyrecal.model.effects import active_effects, through
from skyrecal.results.corrected_pixels import MAP_DRAWS, Grid, corrected_pixels
from skyrecal.results.correction import scale_and_zero_of
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import fill_holes

_GRID_NSIDE = 64  # interpolation then loses under 1% of the finest field or lobe


def corrected_target(
    problem: Problem, draws: Arrays, map_k: Floats, frame: Frame, gain_zone: Ints, offset_zone: Ints
) -> tuple[Floats, Floats]:
    """From the flat draws. The zones are maps on the fit's pixels, where -1 is none."""
    count = len(draws["gain"])
    draws = select(draws, np.linspace(0, count - 1, min(count, MAP_DRAWS)).round().astype(int))
    gains = _of_zones(GainZones(Inputs(problem)), draws, np.ones_like(draws["gain"]))
    offsets_k = _of_zones(OffsetZones(Inputs(problem)), draws, np.zeros((len(gains), 1)))
    grid = Grid.under(map_k, frame, problem.target.frame, _GRID_NSIDE if _smooth_effects(problem) else 1)
    # The effects give their fields on the pixels of the target, and make its sidelobes from it.
    on_grid_k = fill_holes(grid.holding(map_k, frame)) if problem.target.sidelobe_sigma else np.ones(12 * grid.nside**2)
    on_grid = replace(problem, target=replace(problem.target, temperature_k=on_grid_k))
    effects = _smooth_effects(on_grid)

    def scale_and_zero(patch: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        of_gain, of_offset = np.divmod(patch, offsets_k.shape[1])
        signal = through(effects, "target", Signal(pixels, gains[:, of_gain], offsets_k[:, of_offset]), draws)
        return scale_and_zero_of(signal, on_grid, draws, slice(None))

    patches = np.where((gain_zone < 0) | (offset_zone < 0), -1, gain_zone * offsets_k.shape[1] + offset_zone)
    return corrected_pixels(map_k, frame, grid, scale_and_zero, patches)


def _of_zones(effect: Effect, draws: Arrays, if_off: Floats) -> Floats:
    return draws[effect.parameters()[0].variable.name] if effect.is_on() else if_off


def _smooth_effects(problem: Problem) -> list[Effect]:
    of_target = (effect for effect in active_effects(Inputs(problem)) if effect.stage == "target")
    return [effect for effect in of_target if not isinstance(effect, GainZones | OffsetZones)]
