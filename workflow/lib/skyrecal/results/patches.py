"""Patches of about a degree, inside which every map of a sky model is a straight line in the sky's brightness."""

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.sky.pixels import nside_of, parent_pixels, spreading_matrix

PATCH_NSIDE = 64


def one_hot(node: Ints) -> sparse.csr_array:
    """Takes the nodes' values to the rows that name them. -1 names none."""
    rows = np.flatnonzero(node >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, node[rows])), shape=(len(node), node.max() + 1))


class Patches:
    """No patch crosses a border of any of the `labels`, which are maps with -1 for a blank."""

    def __init__(self, brightness_k: Floats, labels: list[Ints], cell_nside: int) -> None:
        nside = nside_of(brightness_k)
        self.nside = max(min(nside, PATCH_NSIDE), cell_nside)
        self.parent: Ints = np.arange(len(brightness_k))
        self.member = self.of_pixel = self.parent
        if self.nside < nside:
            parent = parent_pixels(nside, self.nside)
            key = np.ravel_multi_index(
                [parent, *(own + 1 for own in labels)], [parent.max() + 1, *(own.max() + 2 for own in labels)]
            )
            _, self.member, self.of_pixel = np.unique(key, return_index=True, return_inverse=True)
            self.parent = parent[self.member]
        self.counts = np.bincount(self.of_pixel)
        self.brightness_k = self.mean(brightness_k)
        self._excess_k = brightness_k - self.brightness_k[self.of_pixel]
        self._variance = self.mean(self._excess_k**2)

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self.of_pixel, values) / self.counts

    def line(self, template_k: Floats) -> tuple[Floats, Floats]:
        """The slope and the level that fit a map best, and keep its sum, in each patch."""
        mean_k, varied = self.mean(template_k), self._variance > 1e-6 * self.brightness_k**2
        slope = mean_k / self.brightness_k
        np.divide(self.mean(template_k * self._excess_k), self._variance, out=slope, where=varied)
        level_k = mean_k - slope * self.brightness_k
        rounding_k = 1e-7 * abs(mean_k)
        return slope * (abs(slope * self.brightness_k) > rounding_k), level_k * (abs(level_k) > rounding_k)

    def cell(self, nside: int) -> Ints:
        return parent_pixels(self.nside, nside)[self.parent]

    def interpolation(self, nside: int) -> sparse.csr_array:
        """From the pixels of a coarser map."""
        if nside == self.nside:
            return one_hot(self.parent)
        return spreading_matrix(self.nside, nside).T[self.parent]

    def averaged(self, at_pixels: sparse.csr_array, template_k: Floats) -> sparse.csr_array:
        """A matrix from nodes to pixels, averaged over each patch with the template's weights."""
        total_k = self.counts * self.mean(template_k)
        weights = template_k / np.where(total_k, total_k, 1.0)[self.of_pixel]
        return sparse.csc_array((weights, self.of_pixel, np.arange(len(weights) + 1))).tocsr() @ at_pixels
