"""Spherical-harmonic sums over HEALPix pixels, in healpy's order of a_lm.

A fit needs the low multipoles of hundreds of sparse maps. One pass over their pixels for each m gives all of
them at once, where a transform for each would cost a full map apiece.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from math import isqrt

import ducc0
import healpy as hp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skyrecal.arrays import Floats, Ints

Coefficients = NDArray[np.complex128]


def legendre(colatitude: Floats, lmax: int) -> Iterator[Floats]:
    """For m = 0, 1, ...: Y_lm(colatitude, 0) for l = m..lmax, with shape (l, point)."""
    cosine, sine = np.cos(colatitude), np.sin(colatitude)
    diagonal = np.full(len(colatitude), 1 / np.sqrt(4 * np.pi))
    for m in range(lmax + 1):
        if m:
            diagonal = -np.sqrt(1 + 0.5 / m) * sine * diagonal
        table = np.empty((lmax + 1 - m, len(colatitude)))
        table[0] = diagonal
        previous = np.inf
        for row, degree in enumerate(range(m + 1, lmax + 1), start=1):
            factor = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
            table[row] = factor * cosine * table[row - 1]
            if row > 1:
                table[row] -= factor / previous * table[row - 2]
            previous = factor
        yield table


def ring_colatitudes(nside: int) -> Floats:
    _, _, cosine, sine, _ = hp.ringinfo(nside, np.arange(1, 4 * nside))
    return np.arctan2(sine, cosine)


@lru_cache(maxsize=2)
def pixel_geometry(nside: int) -> tuple[Ints, Floats]:
    """Each pixel's ring, from zero, and its longitude."""
    start, count, _, _, shifted = hp.ringinfo(nside, np.arange(1, 4 * nside))
    ring = np.repeat(np.arange(len(count), dtype=np.int32), count)
    return ring, (np.arange(len(ring)) - (start - 0.5 * shifted)[ring]) * (2 * np.pi / count)[ring]


@lru_cache(maxsize=4)
def ring_areas(nside: int) -> Floats:
    """The quadrature weight of a pixel in each ring: equal areas, nudged so that a constant stays constant."""
    count = hp.ringinfo(nside, np.arange(1, 4 * nside))[1]
    area = 4 * np.pi / count.sum()
    zonal = next(legendre(ring_colatitudes(nside), min(3 * nside - 1, 255)))[::2]
    error = -area * zonal @ count
    error[0] = 0.0
    return area + np.linalg.lstsq(zonal * np.sqrt(count), error)[0] / np.sqrt(count)


def harmonic_sums(maps: sparse.csc_array, tables: Iterable[Floats | Coefficients], lmax: int) -> Coefficients:
    """Sum of map(p) table_lm(ring of p) exp(-i m longitude) for each column, with shape (column, a_lm)."""
    nside = hp.npix2nside(maps.shape[0])
    ring, longitude = pixel_geometry(nside)
    n_rings, n_maps = 4 * nside - 1, maps.shape[1]
    maps.sort_indices()
    arc = np.repeat(np.arange(n_maps) * n_rings, np.diff(maps.indptr)) + ring[maps.indices]
    starts = np.flatnonzero(np.diff(arc, prepend=-1))
    pointers = np.append(starts, len(arc)).astype(maps.indices.dtype)
    by_arc = sparse.csr_array((maps.data, maps.indices, pointers), shape=(len(starts), len(ring)))
    arc = arc[starts]
    step, phase = np.exp(-1j * longitude), np.ones(len(ring), dtype=complex)
    sums = np.empty((n_maps, hp.Alm.getsize(lmax)), dtype=complex)
    on_rings = np.zeros(n_maps * n_rings, dtype=complex)
    for m, table in enumerate(tables):
        on_rings[arc] = (by_arc @ phase.view(float).reshape(-1, 2)).view(complex)[:, 0]
        sums[:, order_slice(lmax, m)] = on_rings.reshape(n_maps, n_rings) @ table.T
        phase *= step
    return sums


def point_harmonics(vectors: Floats, lmax: int) -> Coefficients:
    """The conjugate of Y_lm at unit vectors of shape (point, 3)."""
    colatitude, longitude = hp.vec2ang(vectors)
    values = np.empty((len(vectors), hp.Alm.getsize(lmax)), dtype=complex)
    for m, table in enumerate(legendre(colatitude, lmax)):
        values[:, order_slice(lmax, m)] = (table * np.exp(-1j * m * longitude)).T
    return values


def order_slice(lmax: int, m: int) -> slice:
    return slice(hp.Alm.getidx(lmax, m, m), hp.Alm.getidx(lmax, lmax, m) + 1)


def real_harmonic_indices(lmax: int) -> Ints:
    """l and m, in the order of `real_harmonics`. Negative m stands for the sine."""
    orders = [signed for m in range(lmax + 1) for signed in ((m, -m) if m else (0,))]
    return np.array([(degree, m) for m in orders for degree in range(abs(m), lmax + 1)]).T


def real_harmonic_names(lmax: int) -> list[str]:
    return [f"l={degree} m={m}" for degree, m in real_harmonic_indices(lmax).T]


@lru_cache(maxsize=2)
def _ring_tables(nside: int, lmax: int) -> list[Floats]:
    return list(legendre(ring_colatitudes(nside), lmax))


def real_harmonics(nside: int, lmax: int, pixels: Ints | slice) -> Iterator[Floats]:
    """Real harmonics of unit rms at the pixels, one at a time. The first is the constant 1."""
    ring, longitude = (values[pixels] for values in pixel_geometry(nside))
    for m, table in enumerate(_ring_tables(nside, lmax)):
        waves = (np.cos(m * longitude), np.sin(m * longitude)) if m else (np.sqrt(0.5),)
        for wave in waves:
            for row in table:
                yield np.sqrt(8 * np.pi) * row[ring] * wave


def real_harmonic_matrix(nside: int, lmax: int, pixels: Ints | slice) -> Floats:
    """Shape (pixel, harmonic)."""
    return np.array(list(real_harmonics(nside, lmax, pixels))).T


def real_harmonic_sum(nside: int, coefficients: Floats, pixels: Ints | slice) -> Floats:
    """The field at the pixels, from coefficients along the last axis."""
    lmax = isqrt(coefficients.shape[-1]) - 1
    if coefficients.ndim > 1:
        return coefficients @ real_harmonic_matrix(nside, lmax, pixels).T
    (degree, m), alm = real_harmonic_indices(lmax), np.zeros(hp.Alm.getsize(lmax), dtype=complex)
    factor = np.sqrt(2 * np.pi) * np.select([m > 0, m < 0], [1, -1j], np.sqrt(2))
    np.add.at(alm, hp.Alm.getidx(lmax, degree, abs(m)), factor * coefficients)
    grid = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    return ducc0.sht.synthesis(alm=alm[None], lmax=lmax, spin=0, **grid)[0][pixels]


def unit_harmonics(lmax: int, rng: np.random.Generator) -> NDArray[np.complex128]:
    """The coefficients of a real Gaussian map with the same power at every multipole."""
    order = hp.Alm.getlm(lmax)[1]
    real, imaginary = rng.standard_normal((2, len(order)))
    return np.where(order == 0, real, (real + 1j * imaginary) / np.sqrt(2))
