"""Beams that see the sky times a smooth factor, which is each block's own."""

from copy import copy
from dataclasses import dataclass

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats
from skyrecal.data.inputs import View
from skyrecal.data.map_response import Response
from skyrecal.data.narrow_response import NarrowResponse


@dataclass(frozen=True)
class _Weighted:
    """A narrow Gaussian is always summed over nearby pixels, so that columns which should cancel do so exactly."""

    coarse: Response
    coarsening: sparse.csc_array
    factor: Floats  # on the coarse pixels
    row_factor: Floats  # (row, 1)

    @property
    def _nearby(self) -> sparse.csr_array | None:
        if not isinstance(self.coarse, NarrowResponse) or not self.coarse.beam.gaussian:
            return None
        return self.coarse.of_pixels(hp.nside2resol(self.coarse.nside) / 2)  # or rows could fall between the pixels

    def project(self, maps: sparse.csc_array) -> Floats:
        maps = sparse.csc_array(sparse.diags_array(self.factor) @ (self.coarsening @ maps))
        return self.row_factor * (
            self.coarse.project(maps) if self._nearby is None else (self._nearby @ maps).toarray()
        )

    def apply(self, maps: Floats) -> Floats:
        maps = self.factor[:, None] * (self.coarsening @ maps)
        return self.row_factor * (self.coarse.apply(maps) if self._nearby is None else self._nearby @ maps)

    def points(self, vectors: Floats) -> Floats:
        n_coarse, n_fine = self.coarsening.shape
        factor = hp.get_interp_val(self.factor, *hp.vec2ang(vectors)) * n_coarse / n_fine
        return self.row_factor * self.coarse.points(vectors) * factor


def weighted_view(
    view: View, coarsening: sparse.csc_array, factors: Floats | float = 1.0, row_factors: Floats | float = 1.0
) -> View:
    """`factors` has shape (block, coarse pixel). Fine maps too go through the coarse responses."""
    rows = view.coarse.rows
    of_blocks = np.broadcast_to(factors, (len(rows), coarsening.shape[0]))
    of_rows = np.broadcast_to(row_factors, rows[-1].stop)[:, None]
    other = view.emptied()
    other.fine = copy(view.fine)
    other.coarse = copy(view.coarse)
    unchanged = sparse.eye_array(coarsening.shape[0], format="csc")
    for observations, to_coarse in ((other.fine, coarsening), (other.coarse, unchanged)):
        blocks = zip(view.coarse.responses, of_blocks, rows, strict=True)
        observations.responses = [_Weighted(own, to_coarse, factor, of_rows[part]) for own, factor, part in blocks]  # type: ignore[misc]
    return other
