"""The target or a reference map with its errors undone, on its file's pixels. It keeps its main beam and noise.

    reference = sky exp(ln_data) + added_data

A narrow beam's sidelobes and broad contrast are undone last, as the target's are: see `forward/calibration_effects.py`.
"""

from collections.abc import Callable, Sequence
from functools import partial

import healpy as hp
import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.narrow_response import is_narrow
from skyrecal.data.pixels import target_cmb_k
from skyrecal.data.problem import Problem
from skyrecal.forward.fields import DataField, Samples
from skyrecal.forward.physics import SIDELOBE_SLOTS, broad_structure_k
from skyrecal.products.calibration import SMOOTH_VARIABLES, Calibration
from skyrecal.products.pixel_moments import MAP_DRAWS, Coefficients, Grid, pixel_moments
from skyrecal.sky.distorted_beams import lobes_less_map_k
from skyrecal.sky.frames import Frame, rotation_matrix
from skyrecal.sky.pixels import fill_holes
from skyrecal.sky.spectra import cmb_k

_TARGET_GRID_NSIDE = 64  # interpolation then loses under 1% of the finest field or lobe
DrawnFields = Sequence[tuple[DataField, Floats]]  # each with its amplitudes (draw, amplitude)

_GRID_NSIDE = 32  # twice the finest at which a reference's errors are fitted
_LEAST_MAIN_BEAM = 0.05  # keeps a wild draw from dividing by zero


def corrected_target(
    problem: Problem, draws: Arrays, map_k: Floats, frame: Frame, gain_zone: Ints, offset_zone: Ints
) -> tuple[Floats, Floats]:
    """From the flat draws. The zones are maps on the fit's pixels, where -1 is none."""
    is_smooth = any(name in draws for name in SMOOTH_VARIABLES)
    grid = Grid.under(map_k, frame, problem.target.frame, _TARGET_GRID_NSIDE if is_smooth else None)
    has_lobes = problem.target.sidelobe_sigma > 0
    calibration = Calibration(
        draws, fill_holes(grid.holding(map_k, frame)) if has_lobes else np.ones(12 * (grid.nside or 1) ** 2)
    )
    n_offsets = offset_zone.max() + 1

    def scale_and_zero(patch: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        return calibration.scale_and_zero(slice(MAP_DRAWS if is_smooth else None), *np.divmod(patch, n_offsets), pixels)

    patches = np.where((gain_zone < 0) | (offset_zone < 0), -1, gain_zone * n_offsets + offset_zone)
    return pixel_moments([map_k, 1.0], frame, grid, scale_and_zero, patches)


def corrected_reference(
    problem: Problem, fields: DrawnFields, sky_k: Floats, number: int, frequency_mhz: float, map_k: Floats, frame: Frame
) -> tuple[Floats, Floats]:
    """`sky_k` is the recalibrated target."""
    reference = problem.references[number]
    has_lobes = reference.sidelobe_sigma and is_narrow(reference.beam, frequency_mhz)
    varies = has_lobes or reference.correlated_error_fraction or reference.correlated_error_k
    grid = Grid.under(map_k, frame, frame, _GRID_NSIDE if varies else None)

    def slot_values(slot: str, pixels: Ints) -> Floats:
        vectors = rotation_matrix(frame, "C") @ hp.pix2vec(grid.nside or 1, pixels)
        samples = Samples(np.full(len(pixels), frequency_mhz), vectors=vectors.T)
        own = (
            values @ field.basis(samples).T
            for field, values in fields
            if (field.reference, field.slot) == (number, slot)
        )
        return sum(own, np.zeros((1, 1)))

    def scale_and_zero(_: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        scale = np.exp(-slot_values("ln_data", pixels))
        return scale, -scale * slot_values("added_data_k", pixels)

    if not has_lobes:
        return pixel_moments([map_k, 1.0], frame, grid, scale_and_zero)
    shares = np.hstack([slot_values(slot, np.zeros(1, int)) for slot in SIDELOBE_SLOTS])
    calibrated_k, _ = pixel_moments([grid.holding(map_k, frame), 1.0], frame, grid, scale_and_zero)
    floor_k = cmb_k(frequency_mhz, included=reference.includes_cmb)
    template_k = grid.holding(sky_k - target_cmb_k(problem.target), problem.target.frame)
    whole_k = floor_k + _completed(calibrated_k - floor_k, fill_holes(template_k))
    undone = _without_sidelobes(scale_and_zero, shares, partial(slot_values, "broad contrast"), whole_k)
    return pixel_moments([map_k, 1.0], frame, grid, undone)


def _completed(sky_k: Floats, template_k: Floats) -> Floats:
    """Broad lobes see the sky beyond a survey's edge too. There it is the template, scaled to the survey."""
    seen = np.isfinite(sky_k)
    return np.where(seen, sky_k, template_k * sky_k[seen].sum() / template_k[seen].sum())


def _without_sidelobes(
    calibration: Coefficients, shares: Floats, broad_contrast: Callable[[Ints], Floats], calibrated_k: Floats
) -> Coefficients:
    """The lobes are those of the mean calibrated map. Its own part goes into the scale, or it would leave rings."""
    coefficients = shares / (1 - shares.sum(axis=1, keepdims=True)).clip(_LEAST_MAIN_BEAM)
    in_lobes = coefficients.sum(axis=1, keepdims=True)
    lobes_k = lobes_less_map_k(calibrated_k) + calibrated_k[:, None]
    broad_k = broad_structure_k(dict(zip(SIDELOBE_SLOTS, lobes_k.T, strict=True)))

    def scale_and_zero(patch: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        scale, zero_k = calibration(patch, pixels)
        zero_k = zero_k + in_lobes * zero_k.mean(axis=0) - coefficients @ lobes_k[pixels].T
        zero_k = zero_k - broad_contrast(pixels) * broad_k[pixels] * (1 + in_lobes)
        return scale + in_lobes * scale.mean(axis=0), zero_k

    return scale_and_zero
