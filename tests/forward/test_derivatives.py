"""Every effect's derivatives against differences of the exact model, far from the priors' means."""

from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pytest
from scipy import sparse
from small_skies import maps, model_of, plain_problem, scan, usual_sigma

import skyrecal
from skyrecal.data.problem import GaussianSkyPrior, SpectrumModel, zones_of
from skyrecal.forward import physics
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam, PowerLawWidth
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.site import Ground, Ionosphere
from skyrecal.solve.gaussian import Gaussian, LinearModel

ERRORS = {
    "scale": 1.1,
    "scale_sigma": 0.05,
    "zero_level_sigma_k": 1.0,
    "model_error_fraction": 0.001,
    "correlated_error_fraction": 0.01,
    "correlated_error_k": 0.5,
    "width_sigma": 0.05,
    "pointing_sigma_deg": 1.0,
    "sidelobe_sigma": 0.05,
}
CALIBRATED = {"calibrator_flux": 0.7, "calibrator_flux_sigma": 0.1}
SITE = {"ground": Ground(0.01, 0.01), "ionosphere": Ionosphere(0.02, 0.01)}


def with_every_effect():
    chromatic = EllipticalBeam(PowerLawWidth(70, 45, -0.1), 50, 30)
    problem = plain_problem(
        scan(GaussianBeam(45.0), **ERRORS, **SITE),
        scan(chromatic, name="north", latitude_deg=40, scale_per_channel=True, zero_level_per_channel=True, **ERRORS),
        maps(GaussianBeam(60.0), **ERRORS),
        maps(GaussianBeam(3.0), (60.0, 150.0), name="survey", covered=np.arange(3072) % 2700 < 150, **ERRORS),
        maps(GaussianBeam(3.0), (70.0,), name="halo", covered=np.arange(3072) < 50, **ERRORS, **CALIBRATED),
        nside=16,
        holes=(3, 1500, 1501, 2400),
    )
    x, _, z = hp.pix2vec(16, np.arange(3072))
    spectrum = SpectrumModel(
        "smooth",
        emission_measure=5 + 8000 * np.exp(-60 * z**2) * (1 + x),
        bright_sources=BRIGHT_SOURCES,
        background=True,
        monopole_sigma_k=0.3,
    )
    return replace(
        problem,
        target=replace(problem.target, sidelobe_sigma=0.1),
        gain=replace(problem.gain, common_sigma=0.1, field_sigma=0.03),
        offset=replace(problem.offset, field_sigma_k=1.0),
        spectrum=spectrum,
        fit_noise=True,
    )


def with_the_alternatives():
    """What cannot stand beside those: harmonic gains and spectral zones."""
    problem = plain_problem(scan(GaussianBeam(45.0), **SITE), maps(GaussianBeam(60.0)))
    sky_k = problem.target.temperature_k
    return replace(
        problem,
        gain=replace(problem.gain, harmonic_lmax=2),
        spectrum=SpectrumModel("zones", zones=zones_of((sky_k > 40) * 1), fit_curvature=True),
    )


def with_the_paper_s_prior():
    problem = plain_problem(scan(GaussianBeam(45.0), **SITE))
    sky_k = problem.target.temperature_k
    return replace(problem, offset=None, sky_prior=GaussianSkyPrior(0.9 * sky_k, 0.05 * sky_k))


def on_a_stored_sky():
    start = skyrecal.radio_sky().terms
    problem = plain_problem(scan(GaussianBeam(45.0), **SITE), nside=64)
    target = replace(problem.target, temperature_k=start.brightness_k.astype(float), includes_cmb=False)
    return replace(problem, target=target, start=start)


PROBLEMS = [with_every_effect, with_the_alternatives, with_the_paper_s_prior, on_a_stored_sky]


@cache
def moved(make_problem):
    """A model, a draw from its prior, and the blocks there."""
    model = model_of(make_problem())
    point = np.random.default_rng(0).normal(model.priors.mean, usual_sigma(model))
    return model, point, exact_blocks(model, point)


def exact_blocks(model, point):
    """A fit takes the surveys' Jacobian at the mean spectrum alone, through this same function."""
    return list(map(model._block, model.groups, model._evaluate(point)))


def in_slots(model, slots):
    """Whether each amplitude acts on one of them."""
    is_in = np.zeros(len(model.priors.mean), bool)
    for field in model.sky_fields:
        is_in[model.part[field.unknowns.name]] |= field.slot in slots
    return is_in


def jacobian_k(blocks, size):
    parts = [np.zeros((len(block.unit), size)) for block in blocks]
    for part, block in zip(parts, blocks, strict=True):
        part[:, block.amplitudes] = block.jacobian * block.unit[:, None]
    return np.vstack(parts)


def test_the_problems_leave_no_slot_and_no_kind_of_reference_out():
    models = [moved(own)[0] for own in PROBLEMS]
    slots = {field.slot for model in models for field in (*model.sky_fields, *model.data_fields)}
    assert slots >= {*physics.SKY_SLOTS, *physics.SHAPE_SLOTS, *physics.SIDELOBE_SLOTS, *physics.CONTRAST_SLOTS, "halo"}
    assert [own.survey_pixel is not None for own in models[0].data_sets] == [False, False, False, True, True]
    assert not models[0].unseen_fields


@pytest.mark.parametrize("make_problem", PROBLEMS)
def test_every_jacobian_is_the_difference_of_the_exact_model(make_problem):
    model, point, blocks = moved(make_problem)
    rng = np.random.default_rng(1)
    sigma = np.where(usual_sigma(model) > 0, usual_sigma(model), 0.1)  # an unknown that is held fixed moves too
    for name, part in model.part.items():
        step = np.zeros(len(point))
        step[part] = 1e-3 * rng.normal(0, sigma[part])
        higher_k, lower_k = (np.concatenate(model.model_k(point + side * step)) for side in (1, -1))
        expected = (higher_k - lower_k) / 2 / np.concatenate([block.unit for block in blocks])
        found = np.concatenate([block.jacobian @ step[block.amplitudes] for block in blocks])
        for own in np.split(np.arange(len(found)), np.cumsum([len(block.unit) for block in blocks[:-1]])):
            assert np.linalg.norm((found - expected)[own]) <= 1e-4 * np.linalg.norm(expected[own]), name
        assert expected.any(), name


def test_a_survey_has_exact_residuals_and_a_jacobian_that_no_fitted_field_changes():
    model, point, exact = moved(with_every_effect)
    plain = np.where(in_slots(model, ["ln_mean"]), point, model.priors.mean)
    for name, part in model.part.items():
        plain[part] = point[part] if name.startswith("sources") else plain[part]
    block = model.linearise(point)[-1]
    assert np.array_equal(block.residual, exact[-1].residual)
    assert np.array_equal(block.jacobian, exact_blocks(model, plain)[-1].jacobian)
    assert not np.allclose(block.jacobian, exact[-1].jacobian)


@pytest.mark.parametrize("make_problem", PROBLEMS[:-1])
def test_the_volume_s_slope_is_the_difference_of_its_determinant(make_problem):
    """The sky is held as the calibration moves. So the calibration's own columns change only with the offset.

    The engine's fractions are of the sky alone, and these are of the whole datum. They agree to about the noise.
    """
    model, point, blocks = moved(make_problem)
    gaussian = Gaussian(LinearModel(model.priors, blocks, point, np.zeros(len(point))), model.priors.usual_widths)
    whitener = sparse.block_diag([noise.whitener for noise in gaussian.data.noises])
    is_offset = in_slots(model, ["offset_k"])
    is_calibration = in_slots(model, physics.CALIBRATION_SLOTS)
    unit_k = np.concatenate([block.unit for block in blocks])[:, None]
    model_k = np.concatenate(model.model_k(point))[:, None]
    still_k = jacobian_k(blocks, len(point))

    def volume(step):
        there_k = jacobian_k(exact_blocks(model, point + step), len(point))
        as_fractions_k = there_k * model_k / np.concatenate(model.model_k(point + step))[:, None]
        columns_k = np.where(is_calibration, there_k if step[is_offset].any() else still_k, as_fractions_k)
        columns = whitener @ (columns_k / unit_k) * gaussian.prior_sigma
        return np.linalg.slogdet(np.eye(len(columns)) + columns @ columns.T)[1] / 2

    # In the posterior's own errors: along the shift that the slope gives, and along some draws.
    # A slope that is 3% off is off along a draw by 3% times a standard normal deviate, hence their three sigma.
    slope = gaussian.influence[0] @ gaussian.root()
    size = np.linalg.norm(slope)
    draws = np.random.default_rng(2).standard_normal((2, len(slope)))
    for direction, sigmas in ((slope / size, 1), (draws[0], 3), (draws[1], 3)):
        steps = 1e-4 * (gaussian.root() @ direction) * [is_offset, ~is_offset]
        expected = sum(volume(step) - volume(-step) for step in steps) / 2e-4
        assert slope @ direction == pytest.approx(expected, abs=0.03 * sigmas * size)
