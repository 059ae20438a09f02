"""Draws of a scale and a zero, applied to a map of any resolution and frame.

They are smooth within each of some patches of sky. So their moments are taken on a coarse grid, for each patch apart,
and interpolated: the cost of the draws does not grow with the map, and the patches' edges stay sharp.
"""

from collections.abc import Callable
from dataclasses import dataclass

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints, batches
from skyrecal.data.cells import relabel
from skyrecal.results.correction import Correction
from skyrecal.sky.frames import Frame, rotation_matrix
from skyrecal.sky.pixels import change_frame, nside_of, regrade

MAP_DRAWS = 400

_BLOCK_PIXELS = 2**18
_FINEST_DOUBLE_NSIDE = 1024  # finer maps are kept in single precision, to halve their memory

ScaleAndZero = Callable[[Ints, Ints], tuple[Floats, Floats]]  # from patches and grid pixels, to two of (draw, pair)


@dataclass(frozen=True)
class Grid:
    nside: int
    frame: Frame

    @classmethod
    def under(cls, map_k: Floats, map_frame: Frame, frame: Frame, nside: int) -> "Grid":
        """For a correction in `frame` that `nside` resolves. A coarser map in that frame is its own grid."""
        return cls(min(nside_of(map_k), nside) if map_frame == frame else nside, frame)

    def holding(self, values: Floats, frame: Frame) -> Floats:
        return change_frame(regrade(values, self.nside), frame, self.frame)


def corrected_pixels(
    map_k: Floats, frame: Frame, grid: Grid, scale_and_zero: ScaleAndZero, patches: Ints | None = None
) -> tuple[Floats, Floats]:
    """The corrected map and the error of its correction. `patches` is a map in the grid's frame, and -1 blanks."""
    patches = np.zeros(12, int) if patches is None else patches
    nside = nside_of(map_k)
    rotation = rotation_matrix(frame, grid.frame)
    grid_size = hp.nside2npix(grid.nside)
    corrected_k: Floats = np.full(len(map_k), np.nan, float if nside <= _FINEST_DOUBLE_NSIDE else np.float32)
    sigma_k = corrected_k.copy()
    for start in range(0, len(map_k), _BLOCK_PIXELS):
        pixels = start + np.flatnonzero(np.isfinite(map_k[start : start + _BLOCK_PIXELS]))
        vectors = rotation @ np.array(hp.pix2vec(nside, pixels))
        patch = patches[hp.vec2pix(nside_of(patches), *vectors)].astype(np.int64)
        known = patch >= 0
        if not known.any():
            continue
        corners, weights = hp.get_interp_weights(grid.nside, *hp.vec2ang(vectors.T[known]))
        pairs, pair = relabel((patch[known] * grid_size + corners).ravel())
        moments = _moments(scale_and_zero, *np.divmod(pairs, grid_size), grid.frame)
        scale, zero_k, scale_variance, covariance_k, zero_variance = (
            np.einsum("cp,cp->p", moment[pair.reshape(corners.shape)], weights) for moment in moments
        )
        pixels = pixels[known]
        values_k = map_k[pixels]
        corrected_k[pixels] = scale * values_k + zero_k
        sigma_k[pixels] = np.sqrt((scale_variance * values_k**2 + 2 * covariance_k * values_k + zero_variance).clip(0))
    return corrected_k, sigma_k


def _moments(scale_and_zero: ScaleAndZero, patch: Ints, pixel: Ints, frame: Frame) -> Floats:
    moments = np.empty((5, len(pixel)))
    for part in batches(len(pixel), MAP_DRAWS):
        drawn = Correction.of_draws(*scale_and_zero(patch[part], pixel[part]), frame)
        moments[:, part] = drawn.scale, drawn.zero_k, drawn.scale_sigma**2, drawn.covariance_k, drawn.zero_sigma_k**2
    return moments
