"""How well a model predicts a survey's detail: what is left once the survey's own smooth errors are fitted.

Those errors reach 30%, and would otherwise be all that is measured.
"""

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.io.maps import SkyMap
from skyrecal.sky.bright_sources import BRIGHTEST, away_from_sources
from skyrecal.sky.harmonics import real_harmonic_matrix
from skyrecal.sky.pixels import change_frame, declination_deg, nside_of, regrade

FWHM_DEG = 5.0
NSIDE = 32
_HIGHEST_MULTIPOLE = 6
_DECLINATION_ORDER = 12
_SOURCE_RADIUS_DEG = 8.0
_LEAST_COVERAGE = 0.99


def at_five_degrees(sky: SkyMap, own_fwhm_deg: float) -> Floats:
    """A Galactic map, which is blank near the survey's edges."""
    sky_k = change_frame(sky.values, sky.frame, "G")
    sky_k = regrade(sky_k, min(nside_of(sky_k), 128))
    if own_fwhm_deg >= FWHM_DEG:
        return regrade(sky_k, NSIDE)
    fwhm = np.radians(np.sqrt(FWHM_DEG**2 - own_fwhm_deg**2))
    coverage = hp.smoothing(np.isfinite(sky_k) * 1.0, fwhm)
    smoothed_k = hp.smoothing(np.nan_to_num(sky_k), fwhm) / coverage.clip(_LEAST_COVERAGE)
    return np.where(regrade(coverage, NSIDE) > _LEAST_COVERAGE, regrade(smoothed_k, NSIDE), np.nan)


def _laplacian(values: Floats) -> Floats:
    degree = np.arange(3 * NSIDE)
    return hp.alm2map(hp.almxfl(hp.map2alm(values), -degree * (degree + 1.0)), NSIDE)


def detail_rms(survey_k: Floats, model_k: Floats) -> float:
    """The rms of survey / model, after fitting the survey's gain, offset and beam width. Both are at five degrees."""
    pixels = np.flatnonzero(np.isfinite(survey_k) & away_from_sources(BRIGHTEST, _SOURCE_RADIUS_DEG, NSIDE))
    bands = np.polynomial.legendre.legvander(declination_deg(NSIDE, "G")[pixels] / 90, _DECLINATION_ORDER)
    gains = np.hstack([real_harmonic_matrix(NSIDE, _HIGHEST_MULTIPOLE, pixels), bands])
    offsets = gains * (np.median(model_k) / model_k[pixels, None])
    widening = (_laplacian(model_k) / model_k)[pixels]
    design = np.column_stack([gains, offsets, widening / widening.std()])
    ratio = survey_k[pixels] / model_k[pixels]
    fitted = design @ np.linalg.lstsq(design, ratio)[0]
    return float(np.std(ratio / fitted))
