"""The sky at any frequency, with its errors, and where it is to be trusted."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skyrecal.arrays import Bools, Floats
from skyrecal.data.sky_terms import COMPONENTS, SkyTerms
from skyrecal.errors import InputError
from skyrecal.products.frequencies import also_as_freqs, checked_mhz
from skyrecal.products.sky_errors import Draw, SkyErrors, generator
from skyrecal.products.sky_pixels import SkyPixels
from skyrecal.sky.pixels import nside_of

_BAND_SLACK = 0.004  # so that a survey at 10.03 MHz holds 10 MHz
_SLOPE_STEP = 0.05  # in ln(frequency)
_SLOPE_DRAWS = 200
_INDEX_WEIGHTS = np.array([-0.5, 0, 0.5]) / _SLOPE_STEP
_CURVATURE_WEIGHTS = np.array([0.5, -1, 0.5]) / _SLOPE_STEP**2
WARNED_SHARE = 0.1  # of the sky, or of what a beam sees, that is not to be trusted


class SkyModel:
    """Maps are Galactic, RING, in kelvin and without the CMB, with shape (pixel,) or (frequency, pixel)."""

    name = "skyrecal"

    def __init__(self, terms: SkyTerms, about: dict[str, Any] | None = None, nside: int | None = None) -> None:
        """`nside` is for a subclass that resamples the maps."""
        self.terms = terms
        self.about = about or {}
        self.nside = nside or nside_of(terms.brightness_k)
        self.band_mhz = tuple(terms.band_mhz.tolist())
        self.fwhm_deg: float | None = self.about.get("fwhm_deg")  # a fit is not told its target's
        self.has_errors = len(terms.root) > 0
        self.has_trust_map = terms.patch_band_mhz is not None
        self.generated_map_data: Floats | None = None  # these two are for pygdsm's observer
        self.generated_map_freqs: Floats | None = None
        self._is_built = True

    def __setattr__(self, name: str, value: Any) -> None:
        """pygdsm's users set such attributes as `include_cmb`, which would change nothing here."""
        if hasattr(self, "_is_built") and not name.startswith("generated_map_"):
            raise AttributeError(f"`{name}` cannot be set. The sky takes MHz, and gives kelvin without the CMB.")
        super().__setattr__(name, value)

    @also_as_freqs
    def generate(self, frequencies_mhz: ArrayLike) -> Floats:
        """The posterior mean."""
        frequencies, spectra = self.spectra(frequencies_mhz)
        self.generated_map_data, self.generated_map_freqs = squeezed(self._mean_k(spectra)), frequencies
        return self.generated_map_data

    @also_as_freqs
    def sigma(self, frequencies_mhz: ArrayLike) -> Floats:
        """The posterior standard deviation of each pixel."""
        self.require_errors()
        spectra = self.spectra(frequencies_mhz)[1]
        one_map = np.dtype((float, len(self._pixels.patch)))
        return squeezed(np.fromiter(map(self._errors.sigma_k, spectra), one_map, len(spectra)))

    @also_as_freqs
    def draws(self, frequencies_mhz: ArrayLike, count: int, seed: int = 1) -> Iterator[Floats]:
        """Posterior skies. A seed gives the same skies whatever the frequencies and the count."""
        return map(squeezed, self._drawn_k(self.spectra(frequencies_mhz)[1], count, seed))

    @also_as_freqs
    def components(self, frequencies_mhz: ArrayLike) -> dict[str, Floats]:
        """The "synchrotron", "free_free" and "sources", each as it is seen. They sum to the mean."""
        terms = self.terms
        if terms.component_map is None:
            raise InputError("This sky model was made by an earlier release, which kept no components. Fit again.")
        spectra = self.spectra(frequencies_mhz)[1]
        rest_k = self._mean_k(spectra)
        maps_k = {}
        for kind, name in enumerate(COMPONENTS):
            of_kind = spectra[:, terms.component_spectrum] * (terms.component_kind == kind)
            maps_k[name] = (of_kind @ terms.component_map.T)[:, terms.pixel_patch].clip(0, rest_k)
            rest_k = rest_k - maps_k[name]
        return {name: squeezed(own) for name, own in ({"synchrotron": rest_k} | maps_k).items()}

    @also_as_freqs
    def index(self, frequencies_mhz: ArrayLike) -> Floats:
        """Near each frequency, ln T changes by index x + curvature x^2, where x is the change of ln(frequency)."""
        return self._slopes(_INDEX_WEIGHTS, frequencies_mhz, of_errors=False)

    @also_as_freqs
    def index_sigma(self, frequencies_mhz: ArrayLike) -> Floats:
        return self._slopes(_INDEX_WEIGHTS, frequencies_mhz, of_errors=True)

    @also_as_freqs
    def curvature(self, frequencies_mhz: ArrayLike) -> Floats:
        return self._slopes(_CURVATURE_WEIGHTS, frequencies_mhz, of_errors=False)

    @also_as_freqs
    def curvature_sigma(self, frequencies_mhz: ArrayLike) -> Floats:
        return self._slopes(_CURVATURE_WEIGHTS, frequencies_mhz, of_errors=True)

    @also_as_freqs
    def trusted(self, frequencies_mhz: ArrayLike) -> Bools:
        """Whether data hold each pixel at that frequency. Elsewhere the errors may be too small."""
        frequencies = checked_mhz(frequencies_mhz).ravel().tolist()
        return squeezed(np.array([self._pixels.at_pixels(self.trusted_patches(one)) for one in frequencies]))

    def trusted_patches(self, frequency_mhz: float) -> Bools:
        trusted = np.full(self._pixels.n_patches, self.is_in_band(frequency_mhz) and not self.about.get("doubts"))
        if self.has_trust_map:
            lowest_mhz, highest_mhz = self._trusted_band_mhz
            trusted &= (lowest_mhz <= frequency_mhz) & (frequency_mhz <= highest_mhz)
        return trusted

    def is_in_band(self, frequency_mhz: float) -> bool:
        return self.band_mhz[0] * (1 - _BAND_SLACK) <= frequency_mhz <= self.band_mhz[1] * (1 + _BAND_SLACK)

    def require_errors(self) -> None:
        if not self.has_errors:
            raise InputError("The fit was run with sampler.maximum_only, so it has no errors. Fit again without it.")

    def spectra(self, frequencies_mhz: Any) -> tuple[Floats, Floats]:
        """The checked frequencies, and a row of the terms' spectra for each."""
        frequencies = checked_mhz(frequencies_mhz)
        lowest_mhz, highest_mhz = self.about.get("limits_mhz", (0, np.inf))
        if (beyond := frequencies[(frequencies < lowest_mhz) | (frequencies > highest_mhz)]).size:
            raise InputError(
                f"{beyond[0]:g} MHz is beyond this sky, which reaches from {lowest_mhz:g} to {highest_mhz:g} MHz. "
                "No data hold it further out."
            )
        if doubt := self._doubt(float(frequencies.min())) or self._doubt(float(frequencies.max())):
            warnings.warn(doubt, stacklevel=4)
        return frequencies, self.terms.spectra_at(frequencies.ravel())

    def _doubt(self, frequency_mhz: float) -> str:
        if not self.is_in_band(frequency_mhz):
            low, high = self.band_mhz
            return (
                f"{frequency_mhz:g} MHz is outside the band of the fit's data, {low:g} to {high:g} MHz. The sky there "
                "is an extrapolation, and its errors may be too small."
            )
        if not self.has_trust_map or self.about.get("doubts"):
            return ""
        share = 1 - np.count_nonzero(self.trusted_patches(frequency_mhz)) / self._pixels.n_patches
        if share < WARNED_SHARE:
            return ""
        return (
            f"At {frequency_mhz:g} MHz, {share:.0%} of the sky is not held by data, and its errors may be too small. "
            "The method `trusted`, and the column TRUSTED, say where."
        )

    def _mean_k(self, spectra: Floats) -> Floats:
        pixels = self._pixels
        skies_k = np.empty((len(spectra), len(pixels.patch)))
        for sky_k, own in zip(skies_k, spectra, strict=True):
            pixels.fill(sky_k, pixels.mean(own), own, pixels.factor(own), None)
        return skies_k

    def _drawn_k(self, spectra: Floats, count: int, seed: int) -> Iterator[Floats]:
        self.require_errors()
        terms, pixels, errors = self.terms, self._pixels, self._errors
        channels = [
            (own, terms.mean_columns(own), terms.to_columns(own), errors.scatter_size(own), pixels.factor(own))
            for own in spectra
        ]

        def skies_of(draw: Draw) -> Floats:
            skies_k = np.empty((len(channels), len(pixels.patch)))
            for sky_k, (own, mean, to_columns, scatter_size, factor) in zip(skies_k, channels, strict=True):
                patches = (terms.loadings @ (mean + to_columns @ draw.departures))[pixels.rows]
                patches[0] += draw.scatter * scatter_size
                pixels.fill(sky_k, patches, own, factor, draw.noise_k)
            return skies_k

        return map(skies_of, errors.draws(count, generator(count, seed)))

    def _slopes(self, weights: Floats, frequencies_mhz: ArrayLike, *, of_errors: bool) -> Floats:
        """Finite differences of ln T over three frequencies, or their errors."""
        maps = []
        for frequency_mhz in self.spectra(frequencies_mhz)[0].ravel():
            spectra = self.terms.spectra_at(frequency_mhz * np.exp(_SLOPE_STEP * np.arange(-1, 2)))
            mean = weights @ np.log(self._mean_k(spectra))
            if of_errors:
                drawn = self._drawn_k(spectra, _SLOPE_DRAWS, seed=1)
                squares = sum((weights @ np.log(skies_k) - mean) ** 2 for skies_k in drawn)
            maps.append(np.sqrt(squares / _SLOPE_DRAWS) if of_errors else mean)
        return squeezed(np.array(maps))

    @cached_property
    def _pixels(self) -> SkyPixels:
        return SkyPixels(self.terms)

    @cached_property
    def _errors(self) -> SkyErrors:
        return SkyErrors(self._pixels)

    @cached_property
    def _trusted_band_mhz(self) -> Floats:
        return np.asarray(self.terms.patch_band_mhz).T.copy()


def squeezed(maps: NDArray[Any]) -> NDArray[Any]:
    """One frequency has no axis of its own."""
    return maps[0] if len(maps) == 1 else maps
