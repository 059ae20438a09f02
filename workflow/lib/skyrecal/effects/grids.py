"""Where the nodes of a field on the sky lie."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from skyrecal.arrays import Floats, Ints
from skyrecal.data.map_response import averaging_matrix
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.sky.pixels import spreading_matrix


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes at the HEALPix pixels of `nside`, at `levels` of brightness, or by `position`. With none, there is one.

    `position` gives each pixel's node, or -1. A fraction interpolates between two nodes.
    """

    size: int = 1
    nside: int = 0
    position: Floats | Ints | None = None
    compact: bool = False  # whether the beams may take each node's pixels as one point
    levels: Floats | None = None  # of ln(brightness over its median)

    def on(self, sky_k: Floats) -> "Grid":
        """With its levels placed on this sky."""
        if self.levels is None:
            return self
        ratio = np.maximum(sky_k / np.median(sky_k), np.exp(self.levels[0]))
        return Grid(self.size, position=np.interp(np.log(ratio), self.levels, np.arange(self.size)))

    def matrix(self, nside: int) -> sparse.csr_array:
        """Takes the nodes' values to the pixels."""
        if self.nside:
            return spreading_matrix(nside, self.nside).T
        if self.position is None:
            return sparse.csr_array(np.ones((12 * nside**2, 1)))
        pixels = np.flatnonzero(self.position >= 0)
        share, node = np.modf(self.position[pixels])
        nodes = np.minimum(np.concatenate([node, node + 1]).astype(int), self.size - 1)
        entries = np.concatenate([1 - share, share]), (np.tile(pixels, 2), nodes)
        return sparse.csr_array(entries, shape=(len(self.position), self.size))

    def with_means(self, nside: int, means: Floats) -> Floats:
        """The nodes' values that give these means over their pixels, on a map of `nside`."""
        return _mean_solver(nside, self.nside).solve(means)


SURVEY_GRID = Grid(12 * SURVEY_NSIDE**2, SURVEY_NSIDE)  # for the fields that each of the surveys' pixels has to itself


@cache
def _mean_solver(nside: int, nside_nodes: int) -> SuperLU:
    nside = min(nside, 4 * nside_nodes)
    return splu((averaging_matrix(nside, nside_nodes) @ spreading_matrix(nside, nside_nodes).T).tocsc())
