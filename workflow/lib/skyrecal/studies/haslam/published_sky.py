"""The sky model with the published errors of the survey's scale and zero."""

from dataclasses import replace

import numpy as np
from scipy import interpolate, sparse

from skyrecal.arrays import Floats
from skyrecal.results.sky_model import SkyTerms


def _scale_and_zero(terms: SkyTerms, survey_k: Floats, frequency_mhz: float) -> Floats:
    """Each stored draw's departure from the mean sky, fitted as scale x survey + zero, with shape (draw, 2)."""
    spectra = interpolate.make_interp_spline(np.log(terms.frequency_mhz), terms.spectra, k=5)(np.log(frequency_mhz))
    valid, n_patches = np.isfinite(survey_k), len(terms.patch_spectrum)
    # Least squares in the fractional departure, so that the plane does not outweigh the rest of the sky.
    readout = np.linalg.pinv(np.column_stack([np.ones(valid.sum()), 1 / survey_k[valid]])) / survey_k[valid]
    patch, brightness_k = terms.pixel_patch[valid], terms.brightness_k[valid]
    of_patches = [[np.bincount(patch, own * part, n_patches) for part in (brightness_k, 1)] for own in readout]
    shape = 2 * n_patches, terms.amplitude_column.max() + 1
    loadings = sparse.csr_array((terms.loading_value, (terms.loading_row, terms.loading_column)), shape=shape)
    of_columns = np.reshape(of_patches, (2, -1)) @ loadings
    return terms.deviations @ (of_columns[:, terms.amplitude_column] * spectra[terms.amplitude_spectrum]).T


def widened(terms: SkyTerms, survey_k: Floats, frequency_mhz: float, systematic: Floats) -> SkyTerms:
    """The draws, stretched until the covariance of the scale and zero has grown by `systematic`.

    All else follows those two as it does in the posterior. So the errors grow most at the survey's frequency, and
    least where a well-calibrated reference holds the sky. `survey_k` is Galactic.
    """
    level = _scale_and_zero(terms, survey_k, frequency_mhz)
    covariance = level.T @ level / len(level)
    stretch = np.linalg.solve(np.linalg.cholesky(covariance).T, np.linalg.cholesky(covariance + systematic).T)
    following = np.linalg.lstsq(level, terms.deviations)[0]
    return replace(terms, deviations=(terms.deviations + (level @ stretch - level) @ following).astype(np.float32))
