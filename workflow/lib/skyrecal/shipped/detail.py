"""The fine structure of a copy of the 408 MHz survey, as a factor on the shipped sky at every frequency.

No data were fitted on these scales, so the factor's error is a share of the detail itself. Its logarithm has two
random parts: the detail, scaled alike over 3 degrees, and other structure of the size that is typical nearby.
"""

from dataclasses import replace

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.shipped.resolution import FWHM_DEG, NSIDE, SURVEY_FWHM_DEG, SURVEY_MHZ, at_nside, smoothed
from skyrecal.sky.bright_sources import BRIGHT_SOURCES, away_from_sources
from skyrecal.sky.harmonics import unit_harmonics
from skyrecal.sky.pixels import fill_holes, nside_of, parent_pixels, regrade
from skyrecal.sky.spectra import cmb_k

_NOISE_CELL_NSIDE = 16
_SOURCE_RADIUS_DEG = 5.0
# The share in doubt is the survey's own at its frequency, and nears 1 this far away in ln(frequency).
_LEAST_SHARE = 0.3
_LOG_FREQUENCY_LENGTH = 1.5
_LMAX = 512  # the survey's beam passes 0.5% there


def _share_in_doubt(frequency_mhz: Floats) -> Floats:
    growth = np.tanh(np.log(frequency_mhz / SURVEY_MHZ) / _LOG_FREQUENCY_LENGTH)
    return np.sqrt(_LEAST_SHARE**2 + (1 - _LEAST_SHARE**2) * growth**2)


def _excess(contrast: Floats) -> Floats:
    """The detail as a share of the brighter of the two skies, so between -1 and 1."""
    return (contrast - 1) / np.maximum(contrast, 1)


def _unit_field(window: Floats, nside: int, rng: np.random.Generator) -> Floats:
    """White noise through a harmonic window, with a variance of 1 in each pixel."""
    coefficients = unit_harmonics(len(window) - 1, rng)
    variance = (2 * np.arange(len(window)) + 1) @ window**2 / (4 * np.pi)
    return hp.alm2map(hp.almxfl(coefficients, window / np.sqrt(variance)).astype(np.complex64), nside)


class Detail:
    """From our sky at 408 MHz, and the corrected survey: Galactic, with the CMB, and no coarser than that sky.

    The survey is scaled to our sky at 3 degrees, so that every release gives the same large scales.
    The bright sources stay as the survey has them, since scaling one would dent the sky around it.
    Its blanks take our sky as it is. Fine maps are large, so they are in single precision, and changed in place.
    """

    def __init__(self, sky_k: Floats, survey_k: Floats, fwhm_deg: float = SURVEY_FWHM_DEG) -> None:
        self.nside, self.fwhm_deg = nside_of(survey_k), fwhm_deg
        smooth_k = regrade(sky_k, self.nside).astype(np.float32)
        contrast = np.subtract(survey_k, cmb_k(SURVEY_MHZ), dtype=np.float32)
        is_blank = ~(contrast > 0)
        contrast[is_blank] = smooth_k[is_blank]
        is_diffuse = away_from_sources([source.name for source in BRIGHT_SOURCES], _SOURCE_RADIUS_DEG, NSIDE)
        contrast *= regrade(fill_holes(np.where(is_diffuse, sky_k / smoothed(contrast), np.nan)), self.nside)
        contrast /= smooth_k
        contrast[is_blank] = 1
        self._contrast = contrast
        del smooth_k, is_blank
        # A source that outshines its surroundings at 3 degrees is held by the fit, and so is less in doubt.
        self._freedom = 1 / smoothed(contrast**2).clip(min=1)
        # A pixel that happens to equal its surroundings is as unsure as its neighbours.
        self._typical = self._freedom * np.exp(smoothed(np.log(_excess(contrast) ** 2 + 1e-6)) / 2)

    def applied(self, maps_k: Floats) -> Floats:
        """From maps of the shipped sky, with shape (pixel,) or (frequency, pixel)."""
        fine_k = at_nside(maps_k.copy(), self.nside)
        fine_k *= self._contrast
        return fine_k

    def add_error(self, sigmas_k: Floats, skies_k: Floats, frequencies_mhz: Floats) -> None:
        """To the rows of `sigmas_k`, which are fine. Those of `skies_k` are not."""
        variance = np.hypot(*self._error_parts(self._contrast)) ** 2
        for sigma_k, sky_k, share in zip(sigmas_k, skies_k, _share_in_doubt(frequencies_mhz).tolist(), strict=True):
            error_k = self.applied(sky_k)
            error_k *= np.sqrt(np.expm1(share**2 * variance))
            np.hypot(sigma_k, error_k, out=sigma_k)

    def drawn(self, skies_k: Floats, frequencies_mhz: Floats, rng: np.random.Generator) -> Floats:
        """`applied`, with a draw of the error. It is log-normal, so the sky stays positive and keeps its mean."""
        lmax = min(_LMAX, 3 * self.nside - 1)
        wide, narrow = (hp.gauss_beam(np.radians(fwhm_deg), lmax) for fwhm_deg in (FWHM_DEG, self.fwhm_deg))
        own, other = self._error_parts(self._contrast)
        field = own * _unit_field(wide, self.nside, rng) + other * _unit_field(narrow * (1 - wide), self.nside, rng)
        variance = own**2 + other**2
        del own, other
        fine_k = self.applied(skies_k)
        for sky_k, share in zip(np.atleast_2d(fine_k), _share_in_doubt(frequencies_mhz).tolist(), strict=True):
            sky_k *= np.exp(share * field - share**2 / 2 * variance)
        return fine_k

    def in_terms(self, terms: SkyTerms) -> SkyTerms:
        """Averaged over the shipped sky's pixels. These are as wide as the survey's beam, so the error is white."""
        brightness_k = regrade(self.applied(terms.brightness_k.astype(float)), NSIDE)
        share = np.hypot(*self._error_parts(brightness_k / terms.brightness_k))
        return replace(
            terms,
            brightness_k=brightness_k.astype(np.float32),
            noise_k=(brightness_k * share).astype(np.float32),
            patch_spectrum=np.full(len(brightness_k), terms.spectra.shape[1]),
            patch_noise_cell=parent_pixels(NSIDE, _NOISE_CELL_NSIDE),
            spectra=np.column_stack([terms.spectra, _share_in_doubt(terms.frequency_mhz)]),
        )

    def _error_parts(self, contrast: Floats) -> tuple[Floats, Floats]:
        """Their sizes, as shares of each pixel. The other structure does not grow with a source that lies on it."""
        own = _excess(contrast)
        own *= at_nside(self._freedom, nside_of(contrast))
        other = 1 / np.maximum(contrast, 1)
        other *= at_nside(self._typical, nside_of(contrast))
        return own, other
