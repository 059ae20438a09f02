"""The spatial part of the fields that scale with the sky's brightness: spectral variations, and the sky in holes.

In each cell such a field is the cell's brightness times a random number. The numbers have a part that is
correlated from cell to cell, and a part that is independent.
"""

from dataclasses import dataclass, replace

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import centroids, relabel
from skyrecal.data.observations import Observations
from skyrecal.model.latents import visible_modes
from skyrecal.sky.pixels import parent_pixels

HOLE_CORRELATION_DEG = 40.0
SPECTRAL_CORRELATION_DEG = 120.0
SPECTRAL_ORDERS = 5
_FAINTEST = 1e-3  # the squared signal-to-noise of the last mode kept, for a field of its expected size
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


@dataclass(frozen=True)
class BrightCells:
    response: Floats  # (row, cell), to each cell's whole brightness
    kernel: Floats  # the cells' correlations
    contrast: Floats  # each cell's brightness over the median


def _bright_cells(
    observations: Observations, pixels: Ints, cell: Ints, brightness_k: Floats, correlation_deg: float
) -> BrightCells:
    total_k, vectors = np.bincount(cell, brightness_k), centroids(observations.nside, pixels, cell, brightness_k)
    kernel = np.exp(-np.arccos(np.clip(vectors @ vectors.T, -1, 1)) / np.radians(correlation_deg))
    response = cell_response(observations, pixels, cell, brightness_k) * total_k
    return BrightCells(response, kernel, total_k / np.median(total_k))


def _sky_field(observations: Observations, response: Floats, kernel: Floats, expected_spectrum: Floats) -> SkyField:
    modes = visible_modes(observations, response, expected_spectrum, _FAINTEST)
    variance, rotation = np.linalg.eigh(modes.T @ kernel @ modes)
    modes = modes @ rotation[:, ::-1]
    return SkyField(modes, response @ modes, np.maximum(variance[::-1], 0.0))


def spectral_cells(observations: Observations, sky_k: Floats) -> BrightCells:
    """Cells have like spectra if they are near each other and alike in brightness.

    The second condition lets the index follow the Galactic plane: long, thin, and so like a run of gain zones.
    """
    cell = parent_pixels(observations.nside, observations.cell_nside)
    cells = _bright_cells(observations, np.arange(len(cell)), cell, sky_k, SPECTRAL_CORRELATION_DEG)
    likeness = np.minimum.outer(cells.contrast, cells.contrast) / np.maximum.outer(cells.contrast, cells.contrast)
    return replace(cells, kernel=cells.kernel * likeness)


def bright_excess(cells: BrightCells, order: int) -> Floats:
    """How much wider an order is in bright cells, where thermal emission and absorption bend the spectrum."""
    return (1 + (cells.contrast / 2) ** 2) ** (order / 4)


def spectral_field(observations: Observations, cells: BrightCells, order: int, expected_spectrum: Floats) -> SkyField:
    return _sky_field(observations, cells.response * bright_excess(cells, order), cells.kernel, expected_spectrum)


def hole_field(observations: Observations, holes: Ints, guess_k: Floats, spectrum: Floats) -> SkyField:
    cells = _bright_cells(observations, holes, _hole_cells(observations.nside, holes), guess_k, HOLE_CORRELATION_DEG)
    return _sky_field(observations, cells.response, cells.kernel, spectrum)


def _hole_cells(nside: int, holes: Ints) -> Ints:
    """The finest cells that can be afforded, since what a hole hides is far brighter than the target's noise."""
    cell: Ints = np.arange(len(holes))
    nside_cell = nside
    while cell.max() >= MAX_HOLE_CELLS:
        nside_cell //= 2
        cell = relabel(parent_pixels(nside, nside_cell)[holes])[1]
    return cell
