"""A sky model's mean and draws as beams see them, without making the maps. Each patch is taken as a point."""

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats
from skyrecal.products.sky_errors import SkyErrors, generator
from skyrecal.products.sky_model import SkyModel
from skyrecal.products.sky_pixels import SkyPixels
from skyrecal.progress import Progress
from skyrecal.sky.pixels import parent_pixels, pixel_vectors


class BeamAverages:
    def __init__(self, model: SkyModel, count: int, seed: int, coarse_nside: int, progress: Progress) -> None:
        terms = model.terms
        self._model = model
        self._pixels = pixels = SkyPixels(terms)
        self._errors = SkyErrors(pixels)
        self._total_k = pixels.in_patches(pixels.brightness_k)
        self.coarse_nside = coarse_nside

        sums = np.column_stack([pixels.in_patches(pixels.brightness_k * axis) for axis in pixel_vectors(model.nside).T])
        self.directions = sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-300)

        # A slope multiplies the brightness, and a level multiplies 1.
        templates = [pixels.brightness_k, np.ones(len(pixels.patch))][: len(pixels.rows)]
        places = parent_pixels(model.nside, coarse_nside), pixels.patch
        shape = hp.nside2npix(coarse_nside), pixels.n_patches
        to_coarse = sparse.hstack([sparse.csr_array((template, places), shape=shape) for template in templates])
        self._to_coarse = to_coarse * (coarse_nside / model.nside) ** 2
        totals = np.concatenate([pixels.in_patches(template) for template in templates])
        places = pixels.rows.ravel(), np.arange(pixels.rows.size) % pixels.n_patches
        self._to_rows = sparse.csr_array((totals, places), (terms.loadings.shape[0], pixels.n_patches))

        # The first row is the mean's. Single precision is ample for the last two, which all but cancel in a beam.
        self._departures = np.zeros((1 + count, terms.root.shape[1]))
        self._scatter, self._noise_k = np.zeros((2, 1 + count, pixels.n_patches), np.float32)
        for row, draw in enumerate(self._errors.draws(count, generator(count, seed)) if count else (), start=1):
            self._departures[row] = draw.departures
            self._scatter[row] = draw.scatter
            self._noise_k[row] = pixels.in_patches(draw.noise_k)
            progress("Drawing skies", row, count)

    def untrusted_share(self, beams: Floats, frequencies_mhz: Floats) -> Floats:
        """Of each beam's signal, the share from patches that are not trusted all over these rising frequencies."""
        lowest, highest = map(self._model.trusted_patches, frequencies_mhz[[0, -1]])
        return (self._total_k * ~(lowest & highest)) @ beams / (self._total_k @ beams)

    def coarse_mean_k(self, frequency_mhz: float) -> Floats:
        """The mean sky at `coarse_nside`."""
        spectra = self._model.terms.spectra_at(frequency_mhz)
        return self._to_coarse @ (self._pixels.mean(spectra) * self._factor(spectra)).ravel()

    def normalised(self, power: Floats) -> Floats:
        """From the power (beam, direction) to the form that `through` takes."""
        return np.divide(power.T, power @ self._pixels.counts, order="C")

    def through(self, beams: list[Floats], frequency_mhz: float) -> Floats:
        """With shape (set of beams, the mean and each draw, beam)."""
        terms = self._model.terms
        spectra = terms.spectra_at(frequency_mhz)
        factor = self._factor(spectra)
        to_rows = self._to_rows @ sparse.diags_array(factor)
        to_nodes = terms.to_columns(spectra).T
        mean_columns = terms.mean_columns(spectra)
        fine_k = self._scatter * (factor * self._total_k * self._errors.scatter_size(spectra)).astype(np.float32)
        fine_k += self._noise_k * (factor * spectra[terms.patch_spectrum]).astype(np.float32)
        seen_k = []
        for beam in beams:  # the beams are carried back to the nodes, as there are fewer of them than of draws
            of_columns = terms.loadings.T @ (to_rows @ beam)
            departures_k = self._departures @ (to_nodes @ of_columns) + fine_k @ beam.astype(np.float32)
            seen_k.append(mean_columns @ of_columns + departures_k)
        return np.array(seen_k)

    def _factor(self, spectra: Floats) -> Floats:
        """In double precision: a rounded exponent would be a step from channel to channel that no beam averages."""
        return self._pixels.factor(spectra, float)
