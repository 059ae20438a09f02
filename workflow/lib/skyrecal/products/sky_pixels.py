"""From the terms of a sky model, which `data/sky_terms.py` describes, to its pixels.

`spectra` is always the terms' spectra at one frequency.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.sky.pixels import nside_of, parent_pixels

_CHUNK = 32_768  # pixels: the passes over one chunk stay in the processor's cache
_TAIL = 0.5  # of the faintest sky: below this, values are bent so that they stay above half of it


class SkyPixels:
    def __init__(self, terms: SkyTerms) -> None:
        self.terms = terms
        self.brightness_k = terms.brightness_k.astype(float)
        self.patch = terms.pixel_patch.astype(np.intp)
        self.n_patches = len(terms.patch_spectrum)
        self.chunks = [slice(start, start + _CHUNK) for start in range(0, len(self.patch), _CHUNK)]
        # The patches' rows of the loadings: for their slopes, and then for any levels.
        self.rows = terms.patch_row + terms.n_rows * np.arange(1 + terms.has_levels)[:, None]
        self._patches_are_pixels = np.array_equal(self.patch, np.arange(self.n_patches))
        self._zones = np.unique(terms.patch_spectrum)
        self._faintest_k = np.quantile(terms.brightness_k[:: 1 + len(self.patch) // 50_000], 0.01)

    def at_pixels(self, of_patches: NDArray[Any], chunk: slice = slice(None)) -> NDArray[Any]:
        return of_patches[chunk] if self._patches_are_pixels else of_patches.take(self.patch[chunk], mode="clip")

    def in_patches(self, of_pixels: Floats) -> Floats:
        """Their sums."""
        if self._patches_are_pixels:
            return of_pixels
        return np.asarray(np.bincount(self.patch, of_pixels, self.n_patches), float)

    @cached_property
    def counts(self) -> Floats:
        return self.in_patches(np.ones(len(self.patch)))

    def mean(self, spectra: Floats) -> Floats:
        """The patches' slopes, and any levels."""
        return (self._mean_by_spectrum @ spectra)[self.rows]

    def factor(self, spectra: Floats, dtype: DTypeLike = np.float32) -> Floats:
        """exp(exponent) in each patch."""
        terms = self.terms
        if terms.exponent_map is None:
            return np.ones(self.n_patches, dtype)
        return np.exp(terms.exponent_map @ spectra[terms.exponent_spectrum].astype(dtype))

    def fill(self, sky_k: Floats, patches: Floats, spectra: Floats, factor: Floats, noise_k: Floats | None) -> None:
        """Make a map in `sky_k`, from the patches' slopes and any levels."""
        slope, *levels_k = patches
        least_k = _TAIL * self._faintest_k * spectra[self._zones].min()
        noise_spectrum = None if noise_k is None else spectra.take(self.terms.patch_spectrum)
        low = []
        for chunk in self.chunks:
            part_k = np.multiply(self.at_pixels(slope, chunk), self.brightness_k[chunk], out=sky_k[chunk])
            for level_k in levels_k:
                part_k += self.at_pixels(level_k, chunk)
            if noise_k is not None and noise_spectrum is not None:
                part_k += noise_k[chunk] * self.at_pixels(noise_spectrum, chunk)
            if part_k.min() < least_k:
                low.append(chunk.start + np.flatnonzero(part_k < least_k))
        if low:
            self._bend(sky_k, np.concatenate(low), least_k)
        for chunk in self.chunks:
            sky_k[chunk] *= self.at_pixels(factor, chunk)

    def _bend(self, sky_k: Floats, low: Ints, least_k: float) -> None:
        """Make the low pixels positive. Their neighbours pay for it, so that a beam sees what it saw in the fit."""
        region, members = self._regions
        bent_k = least_k / 2 * (1 + 1 / (3 - 2 * sky_k[low] / least_k))
        added_k = np.bincount(region[low], bent_k - sky_k[low])
        sky_k[low] = bent_k
        paying = np.flatnonzero(added_k)
        touched = members[paying]
        values_k = sky_k.take(touched.indices)
        kept = 1 - added_k[paying] / np.add.reduceat(values_k, touched.indptr[:-1])
        sky_k[touched.indices] = values_k * np.repeat(kept.clip(0.1), np.diff(touched.indptr))

    @cached_property
    def _regions(self) -> tuple[Ints, sparse.csr_array]:
        """Of about 7 degrees, with the holes apart: each pixel's, and each one's pixels."""
        nside = nside_of(self.patch)
        region = 2 * parent_pixels(nside, min(8, max(1, nside // 2))) + (self.terms.patch_noise_cell < 0)[self.patch]
        return region, sparse.csc_array((np.ones(len(region), bool), region, np.arange(len(region) + 1))).tocsr()

    @cached_property
    def _mean_by_spectrum(self) -> sparse.csc_array:
        terms = self.terms
        entries = terms.amplitude_mean, (terms.amplitude_column, terms.amplitude_spectrum)
        amplitudes = sparse.csc_array(entries, shape=(terms.loadings.shape[1], terms.spectra.shape[1]))
        amplitudes.eliminate_zeros()
        return (terms.loadings @ amplitudes).tocsc()
