"""How a drift scan sees the target's pixels: a direct sum over the sky above the horizon, normalised there."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.problem import DriftScan
from skyrecal.errors import InputError
from skyrecal.parallel import parallel_map
from skyrecal.sky.beams import Beam
from skyrecal.sky.frames import Frame, rotation_matrix
from skyrecal.sky.pixels import pixel_vectors

# Finer maps are first spread onto this grid with bilinear weights, which keeps each pixel's flux and position.
MAX_SUM_NSIDE = 128
_MAX_DENSE_ENTRIES = 100_000_000


def _spreading_matrix(nside: int, nside_out: int) -> sparse.csc_array:
    count = hp.nside2npix(nside)
    pixels, weights = np.empty((count, 4), dtype=np.int32), np.empty((count, 4))
    for part in np.array_split(np.arange(count), 48):
        neighbours, shares = hp.get_interp_weights(nside_out, *hp.pix2ang(nside, part))
        pixels[part], weights[part] = neighbours.T, shares.T
    pointers = np.arange(0, 4 * count + 1, 4, dtype=np.int32)
    return sparse.csc_array((weights.ravel(), pixels.ravel(), pointers), shape=(hp.nside2npix(nside_out), count))


@lru_cache(maxsize=2)  # sites share it
def _summing_grid(nside: int) -> tuple[Floats, list[sparse.csc_array]]:
    """The directions that are summed over, and the matrices that in turn take a map to them."""
    if nside <= MAX_SUM_NSIDE:
        return pixel_vectors(nside), []
    # Spreading blurs the sky a little, and spreading it again, twice as wide, adds four times that blur.
    # The two grids are weighted so that it cancels (Richardson extrapolation).
    fine, coarse = MAX_SUM_NSIDE, MAX_SUM_NSIDE // 2
    both = [1.25 * sparse.eye_array(hp.nside2npix(fine)), -0.25 * _spreading_matrix(fine, coarse)]
    vectors = np.vstack([pixel_vectors(fine), pixel_vectors(coarse)])
    return vectors, [_spreading_matrix(nside, fine), sparse.vstack(both, format="csc")]


class DriftResponse:
    """One row for each sample. Samples that share a pointing and a beam are summed once."""

    def __init__(self, nside: int, frame: Frame, scan: DriftScan, beam: Beam, threads: int = 1) -> None:
        self.beam, self.threads, self.n_pixels = beam, threads, hp.nside2npix(nside)
        self._latitude = np.radians(scan.latitude_deg)
        self._to_equatorial = rotation_matrix(frame, "C")
        frequency = scan.frequency_mhz if beam.chromatic else np.full_like(scan.lst_h, scan.frequency_mhz[0])
        views, self._view_of_sample = np.unique(np.column_stack([scan.lst_h, frequency]), axis=0, return_inverse=True)
        self._lst_h, self._frequency_mhz = views.T
        self._pointings = np.split(np.arange(len(views)), np.flatnonzero(np.diff(self._lst_h)) + 1)
        self._vectors, self._spreads = _summing_grid(nside)
        self._pixel_counts = self._on_grid(np.ones(self.n_pixels))
        self._norms: Floats = np.zeros((0, 1))  # known after the first projection

    def _on_grid(self, maps: Any) -> Any:
        for spread in self._spreads:
            maps = spread @ maps
        return maps

    def _patterns(self, views: Ints, vectors: Floats) -> Iterator[Floats]:
        """The beam's power towards each vector, for views that share one LST."""
        angle = np.radians(15 * self._lst_h[views[0]])
        meridian, pole = np.array([np.cos(angle), np.sin(angle), 0.0]), np.array([0.0, 0.0, 1.0])
        cosine, sine = np.cos(self._latitude), np.sin(self._latitude)
        axes = np.array([cosine * meridian + sine * pole, cosine * pole - sine * meridian, np.cross(pole, meridian)])
        up, north, east = (axes @ self._to_equatorial) @ vectors.T
        above = np.flatnonzero(up > 0)
        polar = np.arccos(np.minimum(up[above], 1.0))
        azimuth = np.zeros_like(polar) if self.beam.symmetric else np.arctan2(east[above], north[above]) % (2 * np.pi)
        for frequency in self._frequency_mhz[views]:
            pattern = np.zeros(len(vectors))
            pattern[above] = self.beam.power(polar, azimuth, frequency)
            yield pattern

    def _sum(self, vectors: Floats, reduce: Callable[[Floats], Floats]) -> Floats:
        def one_pointing(views: Ints) -> Floats:
            return np.array([reduce(pattern) for pattern in self._patterns(views, vectors)])

        return np.vstack(parallel_map(one_pointing, self._pointings, self.threads))

    def project(self, maps: sparse.csc_array) -> Floats:
        with_counts = sparse.vstack([self._on_grid(maps).T, self._pixel_counts[None, :]], format="csr")
        sums = self._sum(self._vectors, with_counts.dot)
        if not np.all(sums[:, -1] > 0):
            raise InputError("a drift scan's beam has no power above the horizon at this resolution")
        self._norms = sums[:, -1:].copy()
        return (sums[:, :-1] / self._norms)[self._view_of_sample]

    def points(self, vectors: Floats) -> Floats:
        if not len(self._norms):
            self.project(sparse.csc_array((self.n_pixels, 1)))
        return (self._sum(vectors, np.asarray) / self._norms)[self._view_of_sample]

    @cached_property
    def _dense(self) -> Floats:
        if len(self._view_of_sample) * len(self._vectors) > _MAX_DENSE_ENTRIES:
            raise InputError("sampler.method: the drift scan has too many samples for gibbs; use collapsed")
        return self.points(self._vectors)

    def apply(self, maps: Floats) -> Floats:
        return self._dense @ self._on_grid(maps)

    def adjoint(self, values: Floats) -> Floats:
        maps = self._dense.T @ values
        for spread in reversed(self._spreads):
            maps = spread.T @ maps
        return maps
