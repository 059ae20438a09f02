"""From the 408 MHz survey's resolution to that of the shipped sky."""

from functools import cache

import healpy as hp
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skyrecal.arrays import Floats
from skyrecal.sky.pixels import nside_of, pixel_vectors, regrade, spreading_matrix

SURVEY_MHZ = 408.0
SURVEY_FWHM_DEG = 0.85
FWHM_DEG = 3.0
NSIDE = 64
_REACH = 4.5  # in sigmas


@cache
def _smoothing(nside: int) -> sparse.csr_array:
    """A sum over nearby pixels, which unlike a harmonic one cannot ring around a bright source."""
    if nside < NSIDE:
        return _smoothing(NSIDE) @ spreading_matrix(NSIDE, nside).T
    sigma = np.radians(np.sqrt(FWHM_DEG**2 - SURVEY_FWHM_DEG**2)) / np.sqrt(8 * np.log(2))
    vectors = pixel_vectors(NSIDE)
    count = 1 + int(np.pi * (_REACH * sigma) ** 2 / hp.nside2pixarea(NSIDE))
    distance, near = KDTree(vectors).query(vectors, count)
    weights = np.exp(-0.5 * (distance / sigma) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return sparse.csr_array((weights.ravel(), near.ravel(), count * np.arange(len(vectors) + 1)))


def smoothed(maps: Floats) -> Floats:
    """Of shape (pixel,) or (map, pixel), at any nside and without blanks."""
    nside = min(NSIDE, nside_of(maps.T))
    return (_smoothing(nside) @ np.apply_along_axis(regrade, -1, maps, nside).T).T
