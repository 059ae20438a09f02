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
_SMOOTHING_DEG = 15.0  # errors on larger scales are the gain field's
_USUAL_ERRORS = np.array([0.02, 0.06])  # fractions of a pixel


def _noise_k(mean: MeanModel) -> Floats:
    """At the level of a whole pixel's mean: a beam smooths it, but then correlates it with the next pixel's."""
    variance = np.nan_to_num(mean.problem.target.noise_k / mean.sky.gain) ** 2
    parent = parent_pixels(mean.model.inputs.nside, SURVEY_NSIDE)
    sigma_k = np.sqrt(np.bincount(parent, variance)) / np.bincount(parent)
    return mean.view.fine.apply(np.ones((len(parent), 1)))[:, 0] * sigma_k[mean.observations.survey_pixel]


def _dilution_k(mean: MeanModel) -> Floats:
    """Where the sky is smooth, part of the target's fine structure is its own errors, which no survey repeats.

    These columns let that part go. Without them only a lower offset could, and it would be wrong by many sigma.
    """
    inputs = mean.model.inputs
    log_sky = np.log(inputs.coarsening @ (inputs.rough_sky_k * mean.sky.calibration(inputs)))
    fine_structure = log_sky - hp.smoothing(log_sky, np.radians(_SMOOTHING_DEG))
    contrast = hp.smoothing(fine_structure**2, np.radians(_SMOOTHING_DEG)).clip(0)
    share_of_errors = _USUAL_ERRORS**2 / (_USUAL_ERRORS**2 + contrast[:, None])
    seen_k = mean.view.coarse.apply(share_of_errors * (fine_structure * np.exp(log_sky))[:, None]) * mean.with_added
    return seen_k * (mean.observations.survey_pixel >= 0)[:, None]


def target_pixel_terms(mean: MeanModel) -> list[Term]:
    in_pixels = mean.observations.in_pixels
    spectrum = mean.at_best.spectra[0, 0] * mean.channel_scale
    listed = {
        "noise": (in_pixels(_noise_k(mean)), noise_scales(mean.problem, "target")),
        "errors": (in_pixels(mean.seen_sky_k[:, 0]), (_FRACTIONAL,)),
        "dilution": (_dilution_k(mean), ()),
    }
    return [
        Term(f"target {name}, in pixels", (Columns(patterns, spectrum),), (VarianceTerm(1.0, scales),))
        for name, (patterns, scales) in listed.items()
    ]
