"""A reference map with its own errors undone, on the pixels of its own file. It keeps its main beam and its noise.

    map = scale x sky x factor + added + zero level

The sidelobes are undone last, as the target's are: see `effects/target_sidelobes.py`.
"""

import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.inputs import target_cmb_k
from skyrecal.data.problem import Problem
from skyrecal.effects.target_sidelobes import lobes_less_map_k
from skyrecal.results.corrected_pixels import Grid, ScaleAndZero, corrected_pixels
from skyrecal.results.map_errors import MapErrors
from skyrecal.results.result import Result
from skyrecal.sky.cmb import cmb_k
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import fill_holes, regrade

_GRID_NSIDE = 32  # twice the finest at which a reference's errors are fitted
_LEAST_FACTOR = 0.05  # keeps a wild draw of a linear error from dividing by zero


def corrected_reference(
    problem: Problem, result: Result, number: int, frequency_mhz: float, map_k: Floats, frame: Frame
) -> tuple[Floats, Floats]:
    errors = result.map_errors[number, frequency_mhz]
    shares = errors.sidelobe_shares
    varies = any(part is not None for part in (errors.fraction, errors.added_k, shares))
    grid = Grid.under(map_k, frame, problem.target.frame if errors.survey else frame, _GRID_NSIDE if varies else 1)
    level_k = regrade(fill_holes(errors.survey.model_k), grid.nside) if errors.survey else None

    def scale_and_zero(_: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        factor, added_k = _smooth_errors(errors, grid, pixels, level_k)
        scale = 1 / (errors.scale[:, None] * factor)
        return scale, -scale * (errors.zero_level_k[:, None] + added_k)

    if shares is None:
        return corrected_pixels(map_k, frame, grid, scale_and_zero)
    calibrated_k, _ = corrected_pixels(grid.holding(map_k, frame), grid.frame, grid, scale_and_zero)
    floor_k = cmb_k(frequency_mhz, included=problem.references[number].includes_cmb)
    template_k = grid.holding(result.maps.temperature_k - target_cmb_k(problem), problem.target.frame)
    whole_k = floor_k + _completed(calibrated_k - floor_k, fill_holes(template_k))
    return corrected_pixels(map_k, frame, grid, _without_sidelobes(scale_and_zero, shares, whole_k))


def _completed(sky_k: Floats, template_k: Floats) -> Floats:
    """Broad lobes see the sky beyond a survey's edge too. There it is the template, scaled to the survey."""
    seen = np.isfinite(sky_k)
    return np.where(seen, sky_k, template_k * sky_k[seen].sum() / template_k[seen].sum())


def _without_sidelobes(calibration: ScaleAndZero, shares: Floats, calibrated_k: Floats) -> ScaleAndZero:
    """The lobes are those of the mean calibrated map. Its own part goes into the scale, or it would leave rings."""
    coefficients = shares / (1 - shares.sum(axis=1, keepdims=True)).clip(_LEAST_FACTOR)
    in_lobes = coefficients.sum(axis=1, keepdims=True)
    lobes_k = lobes_less_map_k(calibrated_k) + calibrated_k[:, None]

    def scale_and_zero(patch: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        scale, zero_k = calibration(patch, pixels)
        zero_k += in_lobes * zero_k.mean(axis=0) - coefficients @ lobes_k[pixels].T
        return scale + in_lobes * scale.mean(axis=0), zero_k

    return scale_and_zero


def _smooth_errors(errors: MapErrors, grid: Grid, pixels: Ints, level_k: Floats | None) -> tuple[Floats, Floats]:
    """The factor and what is added, each with shape (draw, pixel)."""
    none = np.zeros((len(errors.scale), len(pixels)))
    fraction = errors.fraction.at(grid.frame, grid.nside, pixels) if errors.fraction else none
    added_k = errors.added_k.at(grid.frame, grid.nside, pixels) if errors.added_k else none
    if errors.survey and level_k is not None:
        # Both are fitted in one exponent: map - zero level + pedestal = total exp((level fraction + added) / total).
        total_k = level_k[pixels] + errors.survey.pedestal_k
        share = level_k[pixels] / total_k
        growth = np.expm1(share * fraction)
        fraction = growth / share
        added_k = total_k * (1 + growth) * np.expm1(added_k / total_k)
    return (1 + fraction).clip(_LEAST_FACTOR), added_k
