"""The surveys may have more or less fine structure than the target, for reasons that are no gain and no offset.

Part of the target's is its own errors (regression dilution), and each survey's beam passes its own share.
Thousands of pixels measure these ratios.
Without terms for them, they would set the gain, the offset and the spectrum, and smooth errors would hide the damage.
"""

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.gaussian.scales import PriorScale, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.model.mean_model import MeanModel
from skyrecal.sky.harmonics import real_harmonic_matrix

_SMOOTHING_RAD = np.radians(15.0)  # larger scales are not fine structure
_USUAL_ERRORS = np.array([0.02, 0.06])  # of the target, as fractions of a pixel
_LEVELS = (-0.5, 0.2, 1.0, 2.0)  # of ln(smoothed brightness over its median), between which a ratio is interpolated
_LMAX = 10
_OF_TARGET = PriorScale("fine structure: the target's, across the sky", 0.1)
_OF_SURVEY = PriorScale("fine structure: each survey's", 0.1)


def _share_of_errors(fine: Floats, pixel: Ints, noise: Floats) -> Floats:
    """In the fine structure around each row, for the stated noise and for each of the usual errors."""
    size = hp.nside2npix(SURVEY_NSIDE)
    squares = np.bincount(pixel, fine**2, size) / np.bincount(pixel, minlength=size).clip(1)
    nearby = np.vstack([squares, squares[hp.get_all_neighbours(SURVEY_NSIDE, np.arange(size))]]).mean(axis=0)
    errors = np.column_stack([noise, np.tile(_USUAL_ERRORS, (len(pixel), 1))]) ** 2
    return errors / (errors + nearby[pixel, None])


def fine_structure_terms(mean: MeanModel, noise_k: Floats) -> list[Term]:
    """`noise_k` is the target's, in each row."""
    inputs = mean.model.inputs
    observations = mean.observations
    rows = np.flatnonzero(observations.survey_pixel >= 0)
    pixel = observations.survey_pixel[rows]
    seen_k = mean.seen_sky_k[rows, 0]

    sky_k = inputs.coarsening @ (inputs.rough_sky_k * mean.sky.calibration(inputs))
    smooth = hp.smoothing(np.log(sky_k), _SMOOTHING_RAD)
    fine_k = mean.view.coarse.apply((sky_k * (np.log(sky_k) - smooth))[:, None])[rows]
    level = hp.ud_grade(smooth - np.median(smooth), SURVEY_NSIDE)[pixel]
    by_level = np.column_stack([np.interp(level, _LEVELS, peak) for peak in np.eye(len(_LEVELS))])
    harmonics = real_harmonic_matrix(SURVEY_NSIDE, _LMAX, pixel) / (_LMAX + 1)
    reference = np.concatenate([np.full(len(block.data_k), block.reference) for block in observations.blocks])[rows]
    by_survey = [by_level * (reference == number)[:, None] for number in np.unique(reference)]

    def term(name: str, ratios: Floats, *scales: PriorScale) -> Term:
        patterns = np.zeros((len(observations.survey_pixel), ratios.shape[1]))
        patterns[rows] = ratios * fine_k
        columns = Columns(patterns, mean.at_best.spectra[0, 0] * mean.channel_scale)
        return Term(f"fine structure: {name}", (columns,), (VarianceTerm(1.0, scales),))

    return [
        term("dilution", _share_of_errors(fine_k[:, 0] / seen_k, pixel, noise_k[rows] / seen_k)),
        term("the target's", np.hstack([by_level, harmonics]), _OF_TARGET),
        term("each survey's", np.hstack(by_survey), _OF_SURVEY),
    ]
