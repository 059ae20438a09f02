"""Cells: the groups of target pixels whose summed noise the references see."""

from dataclasses import dataclass

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints, consecutive
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.sky.pixels import parent_pixels

MAX_CELL_GROUPS = 6


def relabel(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys and each entry's rank among them, like np.unique but without sorting the entries."""
    if keys.max(initial=0) > 20 * len(keys) + 1_000_000:
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[keys]


def centroids(nside: int, pixels: Ints, labels: Ints, weights: Floats) -> Floats:
    """The weighted mean direction of each label's pixels, as unit vectors."""
    sums = np.column_stack([np.bincount(labels, weights * axis) for axis in hp.pix2vec(nside, pixels)])
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def cell_response(observations: Observations, pixels: Ints, cell: Ints, weights: Floats) -> Floats:
    """The response to 1 K of one pixel's area in each cell, placed at the cell's weighted centroid."""
    if cell.max() + 1 == len(pixels):  # each cell is one pixel, so nothing need be approximated
        shape = (hp.nside2npix(observations.nside), len(pixels))
        return observations.project(sparse.csc_array((np.ones(len(pixels)), (pixels, cell)), shape=shape))
    return observations.points(centroids(observations.nside, pixels, cell, weights))


def valid_pixels(problem: Problem) -> Ints:
    return np.flatnonzero(np.isfinite(problem.target.temperature_k)).astype(np.int32)


def spectral_zone(problem: Problem, pixels: Ints) -> Ints:
    zones = problem.spectrum.zones
    return zones.index[pixels] if zones and problem.spectrum.model == "zones" else np.zeros(len(pixels), np.int32)


def offset_zone(problem: Problem, pixels: Ints) -> Ints:
    return problem.offset.zones.index[pixels] if problem.offset else np.zeros(len(pixels), np.int32)


def group_zones(index: Floats) -> Ints:
    """Spectral zones of similar index share cells, once there are many."""
    if len(index) <= MAX_CELL_GROUPS:
        return np.arange(len(index))
    return np.argsort(np.argsort(index, kind="stable")) * MAX_CELL_GROUPS // len(index)


@dataclass(frozen=True)
class Cells:
    """One cell for each coarse pixel and group of spectral zones, numbered group by group."""

    pixels: Ints  # the valid target pixels
    of_pixel: Ints  # the cell of each
    group: Ints  # of each cell
    members: list[slice]  # the cells of each group


def make_cells(problem: Problem, cell_nside: int, group_of_zone: Ints) -> Cells:
    pixels = valid_pixels(problem)
    nside, n_coarse = hp.npix2nside(len(problem.target.temperature_k)), hp.nside2npix(cell_nside)
    keys = group_of_zone[spectral_zone(problem, pixels)] * n_coarse + parent_pixels(nside, cell_nside)[pixels]
    distinct, of_pixel = relabel(keys)
    group = distinct // n_coarse
    return Cells(pixels, of_pixel, group, consecutive(np.bincount(group, minlength=group_of_zone.max() + 1).tolist()))
