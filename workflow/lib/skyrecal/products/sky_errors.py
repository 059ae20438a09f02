"""The random parts of a sky model: its modes, a scatter of each patch's slope, and the target's noise in each pixel.

The modes already hold what the last two sum to in each cell, so here those sum to nothing.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from skyrecal.arrays import Floats, Ints
from skyrecal.errors import InputError
from skyrecal.products.sky_pixels import SkyPixels

_MODES_AT_ONCE = 64


class Draw(NamedTuple):
    departures: Floats  # of the amplitudes, at their nodes
    scatter: Floats  # of each patch, in units of its size
    noise_k: Floats  # of each pixel. The next draw overwrites it


@cache
def _quantiles() -> Floats:
    return special.ndtri((np.arange(2**16) + 0.5) / 2**16)


def _normal(rng: np.random.Generator, count: int) -> Floats:
    """Deviates of 16 bits, which reach 4.3 sigma, at a fraction of the usual cost."""
    return _quantiles().take(rng.bit_generator.random_raw(count // 4 + 1).view("<u2")[:count], mode="clip")


def generator(count: int, seed: int) -> np.random.Generator:
    if not all(isinstance(number, int | np.integer) for number in (count, seed)) or count < 1 or seed < 0:
        raise InputError(f"count and seed must be whole numbers of at least 1 and 0, not {count} and {seed}.")
    return np.random.default_rng(seed)


class _Cells:
    """Patches, each with a weight, in the cells over which a random part must sum to nothing."""

    def __init__(self, cell: Ints, weight: Floats, *, weighted: bool = False) -> None:
        self.cell = cell.astype(np.intp)
        self.share = weight / np.bincount(self.cell, weight).clip(1e-300)[self.cell]
        places = self.cell.astype(np.int32), np.arange(len(cell), dtype=np.int32)
        self._sums = sparse.csr_array((self.share if weighted else np.ones(len(cell)), places))

    def total(self, values: Floats) -> Floats:
        """For each patch, the sum over its cell, or the mean if that is `weighted`."""
        return (self._sums @ values).take(self.cell, mode="clip")


class SkyErrors:
    def __init__(self, pixels: SkyPixels) -> None:
        terms = pixels.terms
        self._pixels = pixels
        self._noise_k = terms.noise_k.astype(float)
        self._noise_cells = _Cells(terms.patch_noise_cell + 1, pixels.in_patches(self._noise_k**2))
        self._share_of_pixel = self._noise_cells.share / pixels.counts.clip(1)
        brightness_k = pixels.in_patches(pixels.brightness_k)
        self._scatter_cells = _Cells(terms.patch_scatter_column + 1, brightness_k, weighted=True)
        self._first_of_column = np.unique(terms.amplitude_column, return_index=True)[1]

    def scatter_size(self, spectra: Floats) -> Floats:
        """In each patch. A column's amplitudes share one pattern, and the sign of the first."""
        terms = self._pixels.terms
        sizes = terms.amplitude_scatter * spectra[terms.amplitude_spectrum]
        of_columns = np.copysign(np.sqrt(np.bincount(terms.amplitude_column, sizes**2)), sizes[self._first_of_column])
        return np.append(of_columns, 0.0)[terms.patch_scatter_column]

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Draw]:
        pixels = self._pixels
        terms = pixels.terms
        n_modes = len(terms.root)
        stored = rng.permutation(n_modes) if terms.mode_is_exact is None else ()  # modes that are draws come first
        has_scatter = terms.amplitude_scatter.any()
        scatter: Floats = np.zeros(pixels.n_patches)
        noise_k = np.empty(len(pixels.patch))
        for number in range(count):
            if number < len(stored):
                departures = terms.root[stored[number]] * np.sqrt(n_modes)
            else:
                departures = rng.standard_normal(n_modes, np.float32) @ terms.root
            for chunk in pixels.chunks:
                np.multiply(_normal(rng, len(noise_k[chunk])), self._noise_k[chunk], out=noise_k[chunk])
            surplus_k = self._noise_cells.total(pixels.in_patches(noise_k)) * self._share_of_pixel
            for chunk in pixels.chunks:
                noise_k[chunk] -= pixels.at_pixels(surplus_k, chunk)
            if has_scatter:
                scatter = _normal(rng, pixels.n_patches)
                scatter -= self._scatter_cells.total(scatter)
            yield Draw(departures, scatter, noise_k)

    def sigma_k(self, spectra: Floats) -> Floats:
        """Each pixel's standard deviation."""
        pixels = self._pixels
        terms = pixels.terms
        moments = self._moments_of_modes(spectra)[:, terms.patch_row]
        share = self._scatter_cells.share
        moments[0] += (1 - 2 * share + self._scatter_cells.total(share)).clip(0) * self.scatter_size(spectra) ** 2
        of_slope, of_both, of_level = map(pixels.at_pixels, moments)
        variance = (of_slope * pixels.brightness_k + 2 * of_both) * pixels.brightness_k + of_level
        of_noise = (1 - self._share_of_pixel) * spectra[terms.patch_spectrum] ** 2
        variance += self._noise_k**2 * pixels.at_pixels(of_noise)
        return np.sqrt(variance.clip(0)) * pixels.at_pixels(pixels.factor(spectra))

    def _moments_of_modes(self, spectra: Floats) -> Floats:
        """In each row: the variance of the slope, its covariance with the level, and the variance of that."""
        terms = self._pixels.terms
        loadings = terms.loadings.astype(np.float32)
        to_columns = terms.to_columns(spectra).astype(np.float32)
        moments = np.zeros((3, terms.n_rows))
        for start in range(0, len(terms.root), _MODES_AT_ONCE):
            modes = loadings @ (to_columns @ terms.root[start : start + _MODES_AT_ONCE].T)
            parts = modes.reshape(-1, terms.n_rows, modes.shape[1])
            for first, second in ((0, 0), (0, 1), (1, 1))[: 1 + 2 * terms.has_levels]:
                moments[first + second] += np.einsum("pd,pd->p", parts[first], parts[second], dtype=float)
        return moments
