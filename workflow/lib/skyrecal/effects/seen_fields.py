"""What the references' beams see of a field on the sky: its patterns, and the modes that are worth keeping."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats
from skyrecal.data.cells import cell_response
from skyrecal.data.inputs import Inputs, View
from skyrecal.effects.grids import SURVEY_GRID, Grid


@dataclass(frozen=True)
class SeenField:
    patterns: list[Floats]  # for each component, (row, amplitude)
    readout: Floats | None = None  # if these beams and this sky see other modes than the stated ones do


class Projector:
    """It keeps each grid's latest patterns, since neighbouring fields share them and all would be too large."""

    def __init__(self, inputs: Inputs, view: View, to_pixels: Callable[[Grid], sparse.csr_array]) -> None:
        self.view = view
        self._inputs = inputs
        self._to_pixels = to_pixels
        self._latest: dict[Grid, tuple[Floats, Floats]] = {}

    def at_nodes(self, template_k: Floats, grid: Grid, calibration: Floats | float = 1.0) -> Floats:
        """What the beams see of the calibrated template at each node, with shape (row, node)."""
        if grid not in self._latest or self._latest[grid][0] is not template_k:
            self._latest[grid] = template_k, self._project(template_k * calibration, grid)
        return self._latest[grid][1]

    def _project(self, template_k: Floats, grid: Grid) -> Floats:
        view = self.view
        coarsening = self._inputs.coarsening
        if grid is SURVEY_GRID:
            return view.fine.in_pixels(view.coarse.apply(coarsening @ template_k[:, None])[:, 0])
        if grid.position is None and grid.levels is None:
            maps = sparse.diags_array(coarsening @ template_k) @ grid.matrix(self._inputs.coarse_nside)
        elif grid.compact and grid.position is not None:
            pixels = np.flatnonzero(grid.position >= 0)
            node = grid.position[pixels].astype(np.intp)
            return cell_response(view.fine, pixels, node, template_k[pixels]) * np.bincount(node, template_k[pixels])
        else:
            maps = coarsening @ (sparse.diags_array(template_k) @ self._to_pixels(grid))
        return view.coarse.project(sparse.csc_array(maps))
