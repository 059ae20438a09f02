"""The target's errors in the surveys' pixels, which all the surveys see alike. The recalibrated map keeps them."""

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.effects.noise import noise_scales
from skyrecal.gaussian.scales import PriorScale, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.model.mean_model import MeanModel
from skyrecal.sky.pixels import parent_pixels

# Its stripes, its beam, and sources that vary.
_FRACTIONAL = PriorScale("target: fractional errors in the surveys' pixels", 0.01)
_LEAST_ERROR = 0.03  # of a pixel's contrast: the model is no more exact than this inside a pixel
_SMOOTHING_DEG = 15.0  # errors on larger scales are the gain field's
_USUAL_ERRORS = np.array([0.02, 0.06])  # fractions of a pixel


def _noise_k(mean: MeanModel) -> Floats:
    """At the level of a whole pixel's mean: a beam smooths it, but then correlates it with the next pixel's."""
    variance = np.nan_to_num(mean.problem.target.noise_k / mean.sky.gain) ** 2
    parent = parent_pixels(mean.model.inputs.nside, SURVEY_NSIDE)
    sigma_k = np.sqrt(np.bincount(parent, variance)) / np.bincount(parent)
    return mean.view.fine.apply(np.ones((len(parent), 1)))[:, 0] * sigma_k[mean.observations.survey_pixel]


def _dilution_k(mean: MeanModel, noise_k: Floats) -> Floats:
    """Part of the target's fine structure is its own errors, which no survey repeats (regression dilution).

    These columns let that part go. Without them only a lower offset could, and it would be wrong by many sigma.
    """
    inputs = mean.model.inputs
    in_survey = mean.observations.survey_pixel >= 0
    sky_k = inputs.coarsening @ (inputs.rough_sky_k * mean.sky.calibration(inputs))
    fine_k = sky_k * (np.log(sky_k) - hp.smoothing(np.log(sky_k), np.radians(_SMOOTHING_DEG)))
    seen_k = mean.seen_sky_k[in_survey, 0]
    fine = mean.view.coarse.apply(fine_k[:, None])[in_survey, 0] / seen_k
    pixel = mean.observations.survey_pixel[in_survey]
    size = hp.nside2npix(SURVEY_NSIDE)
    squares = np.bincount(pixel, fine**2, size) / np.bincount(pixel, minlength=size).clip(1)
    nearby = np.vstack([squares, squares[hp.get_all_neighbours(SURVEY_NSIDE, np.arange(size))]]).mean(axis=0)
    errors = np.column_stack([noise_k[in_survey] / seen_k, np.tile(_USUAL_ERRORS, (len(pixel), 1))]) ** 2
    columns_k = np.zeros((len(in_survey), errors.shape[1]))
    columns_k[in_survey] = errors / (errors + nearby[pixel, None]) * (fine * seen_k)[:, None]
    return columns_k


def target_pixel_terms(mean: MeanModel) -> list[Term]:
    in_pixels = mean.observations.in_pixels
    spectrum = mean.at_best.spectra[0, 0] * mean.channel_scale
    noise_k = _noise_k(mean)
    least = VarianceTerm((_LEAST_ERROR * mean.model.inputs.survey_contrast) ** 2)
    listed = {
        "noise": (in_pixels(noise_k), (VarianceTerm(1.0, noise_scales(mean.problem, "target")),)),
        "errors": (in_pixels(mean.seen_sky_k[:, 0]), (VarianceTerm(1.0, (_FRACTIONAL,)), least)),
        "dilution": (_dilution_k(mean, noise_k), (VarianceTerm(1.0),)),
    }
    return [
        Term(f"target {name}, in pixels", (Columns(patterns, spectrum),), variance)
        for name, (patterns, variance) in listed.items()
    ]
