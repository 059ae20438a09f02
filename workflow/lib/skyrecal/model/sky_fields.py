"""The spatial part of the fields that scale with the sky's brightness: spectral variations, and the sky in holes.

In each cell such a field is the cell's brightness times a random number. The numbers have a part that is
correlated over the sky, exp(-angle / CORRELATION_DEG), and a part that is independent from cell to cell.
"""

from dataclasses import dataclass

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.model.cells import centroids, parent_pixels, relabel
from skyrecal.model.latents import visible_modes
from skyrecal.model.observations import Observations

CORRELATION_DEG = 40.0
MAX_HOLE_CELLS = 3072


@dataclass(frozen=True)
class SkyField:
    """Modes in which both parts of the prior are diagonal. The independent part has unit variance in each."""

    modes: Floats  # (cell, mode)
    response: Floats  # (row, mode)
    correlated_variance: Floats  # (mode,)


def cell_response(observations: Observations, pixels: Ints, cell: Ints, weights: Floats) -> Floats:
    """The response to 1 K of one pixel's area in each cell, placed at the cell's weighted centroid."""
    if cell.max() + 1 == len(pixels):  # each cell is one pixel, so nothing need be approximated
        shape = (hp.nside2npix(observations.nside), len(pixels))
        return observations.project(sparse.csc_array((np.ones(len(pixels)), (pixels, cell)), shape=shape))
    return observations.points(centroids(observations.nside, pixels, cell, weights))


def correlation(vectors: Floats) -> Floats:
    return np.exp(-np.arccos(np.clip(vectors @ vectors.T, -1, 1)) / np.radians(CORRELATION_DEG))


def bright_cells(
    observations: Observations, pixels: Ints, cell: Ints, brightness_k: Floats
) -> tuple[Floats, Floats]:
    """The response to each cell's whole brightness, and the cells' correlation matrix."""
    response = cell_response(observations, pixels, cell, brightness_k) * np.bincount(cell, brightness_k)
    return response, correlation(centroids(observations.nside, pixels, cell, brightness_k))


def sky_field(
    observations: Observations, response: Floats, kernel: Floats, largest_spectrum: Floats
) -> SkyField:
    """Keeps the modes that the data would see if the field were as large as `largest_spectrum` makes it."""
    modes = visible_modes(observations, response, largest_spectrum)
    variance, rotation = np.linalg.eigh(modes.T @ kernel @ modes)
    modes = modes @ rotation[:, ::-1]
    return SkyField(modes, response @ modes, np.maximum(variance[::-1], 0.0))


def hole_cells(nside: int, holes: Ints) -> Ints:
    """The finest cells that can be afforded, since what a hole hides is far brighter than the target's noise."""
    cell, nside_cell = np.arange(len(holes)), nside
    while cell.max() >= MAX_HOLE_CELLS:
        nside_cell //= 2
        cell = relabel(parent_pixels(nside, nside_cell)[holes])[1]
    return cell
