"""The target's errors in the surveys' pixels, which all the surveys see alike. The recalibrated map keeps them."""

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.effects.noise import noise_scales
from skyrecal.gaussian.scales import PriorScale, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.model.fine_structure import fine_structure_terms
from skyrecal.model.mean_model import MeanModel
from skyrecal.sky.pixels import parent_pixels

# Its stripes, its beam, and sources that vary.
_FRACTIONAL = PriorScale("target: fractional errors in the surveys' pixels", 0.01)
_LEAST_ERROR = 0.03  # of a pixel's contrast: the model is no more exact than this inside a pixel


def _noise_k(mean: MeanModel) -> Floats:
    """At the level of a whole pixel's mean: a beam smooths it, but then correlates it with the next pixel's."""
    variance = np.nan_to_num(mean.problem.target.noise_k / mean.sky.gain) ** 2
    parent = parent_pixels(mean.model.inputs.nside, SURVEY_NSIDE)
    sigma_k = np.sqrt(np.bincount(parent, variance)) / np.bincount(parent)
    return mean.view.fine.apply(np.ones((len(parent), 1)))[:, 0] * sigma_k[mean.observations.survey_pixel]


def target_pixel_terms(mean: MeanModel) -> list[Term]:
    in_pixels = mean.observations.in_pixels
    spectrum = mean.at_best.spectra[0, 0] * mean.channel_scale
    noise_k = _noise_k(mean)
    least = VarianceTerm((_LEAST_ERROR * mean.model.inputs.survey_contrast) ** 2)
    listed = {
        "noise": (in_pixels(noise_k), (VarianceTerm(1.0, noise_scales(mean.problem, "target")),)),
        "errors": (in_pixels(mean.seen_sky_k[:, 0]), (VarianceTerm(1.0, (_FRACTIONAL,)), least)),
    }
    local = [
        Term(f"target {name}, in pixels", (Columns(patterns, spectrum),), variance)
        for name, (patterns, variance) in listed.items()
    ]
    return local + fine_structure_terms(mean, noise_k)
