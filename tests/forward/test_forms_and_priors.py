"""The sky's effects against closed forms, and the priors against the sizes that the user states."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_skies import INDEX, NSIDE, maps, model_of, plain_problem, scan, usual_sigma

from skyrecal.forward import emission_effects, physics
from skyrecal.forward.places import Places
from skyrecal.products.named_draws import effect_draws
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.spectra import cmb_k

N_PIXELS = 12 * NSIDE**2
BEAM = GaussianBeam(45.0)


def added_k(effect, sky_k, frequency_mhz, values=None, **spectrum):
    """What an effect adds to each pixel. Unknowns that are not among the values are at their priors' means."""
    problem = plain_problem()
    target = replace(problem.target, temperature_k=sky_k + cmb_k(408.0))
    problem = replace(problem, target=target, spectrum=replace(problem.spectrum, **spectrum))
    places = Places(problem)
    x = np.log(frequency_mhz / 408)
    slots = dict.fromkeys(physics.SKY_SLOTS, np.zeros(N_PIXELS)) | {"ln_mean": np.full(N_PIXELS, INDEX * x)}
    for field in effect(problem, places):
        unknowns = field.unknowns
        amplitudes = np.full(unknowns.size, (values or {}).get(unknowns.name, unknowns.prior.mean))
        slots[field.slot] = slots[field.slot] + field.spectrum(x) * (field.to_places @ field.at_nodes(amplitudes))
    in_places_k = physics.sky_and_slopes(places.target_k, places.cmb_k, slots)[0].sum(axis=0)
    return in_places_k[places.of_pixel] - sky_k * np.exp(INDEX * x)


@pytest.mark.parametrize("frequency_mhz", [50, 150, 408, 1420])
def test_free_free_follows_a_slab_of_gas(frequency_mhz):
    measure = np.geomspace(1, 5000, N_PIXELS)
    sky_k = np.full(N_PIXELS, 300.0)
    spectrum = (frequency_mhz / 408) ** INDEX
    # Mezger & Henderson's optical depth, in their other form.
    here, there = (0.08235 * 7000**-1.35 * (mhz / 1000) ** -2.1 * measure for mhz in (408, frequency_mhz))

    def found_k(emission, absorption):
        values = {"free-free: emission": emission, "free-free: absorption": absorption}
        return added_k(emission_effects.free_free, sky_k, frequency_mhz, values, emission_measure=measure)

    emitted_k = 7000 * (spectrum * np.expm1(-here) - np.expm1(-there))
    assert_allclose(found_k(1.0, 0.0), emitted_k, rtol=0.06, atol=1e-9)
    # A share of the sky lies behind the gas. The form is exact to first order in that share.
    absorbed_k = 0.01 * sky_k * spectrum * (np.exp(-there) - np.exp(-here))
    assert_allclose(found_k(0.0, 0.01), absorbed_k, rtol=0.06, atol=1e-9)


@pytest.mark.parametrize("frequency_mhz", [45, 100, 1420])
def test_a_template_that_outshines_the_target_leaves_the_sky_bright(frequency_mhz):
    measure = np.geomspace(100, 1e5, N_PIXELS)  # up to 1500 K of gas
    sky_k = np.full(N_PIXELS, 50.0)
    found_k = added_k(emission_effects.free_free, sky_k, frequency_mhz, emission_measure=measure)
    ratio = 1 + found_k / (sky_k * (frequency_mhz / 408) ** INDEX)
    assert ratio.min() > 0.29  # the gas is at most 70% of the target
    # In clumps it is opaque at 408 MHz, so that higher up it is nearer to the template than a thin gas could be.
    thin = 0.3 + 0.7 * (frequency_mhz / 408) ** (-2.1 - INDEX)
    assert ratio.max() > 2 * thin if frequency_mhz > 408 else ratio.max() < 1


@pytest.mark.parametrize("frequency_mhz", [100, 408])
def test_cas_a_has_faded_and_has_its_own_index(frequency_mhz):
    pixel = hp.ang2pix(NSIDE, 111.73, -2.13, lonlat=True)
    sky_k = 30.0 + 50 * (np.arange(N_PIXELS) == pixel)
    found_k = added_k(emission_effects.bright_sources, sky_k, frequency_mhz, bright_sources=BRIGHT_SOURCES)
    assert np.flatnonzero(abs(found_k) > 1e-9).tolist() == [pixel]
    source_k = found_k[pixel] + 50 * (frequency_mhz / 408) ** INDEX
    assert source_k == pytest.approx(0.7 * 50 * (frequency_mhz / 408) ** -2.76, rel=0.01)


def prior_draws(model, count=2000):
    """By the names of the unknowns, with every inferred width at its usual size."""
    draws = np.random.default_rng(0).normal(model.priors.mean, usual_sigma(model), (count, len(model.priors.mean)))
    return {name: draws[:, part] for name, part in model.part.items()}


def errors_in_data(model, key, values):
    fields = (field for field in model.data_fields if field.unknowns.key == key)
    return sum(values[field.unknowns.name] @ model.data_bases[field].T for field in fields)


def test_gaussian_beams_can_only_gain_sidelobes_and_their_errors_do_not_average_away():
    model = model_of(plain_problem(*(scan(BEAM, name=str(sigma), sidelobe_sigma=sigma) for sigma in (0.02, 0.1))))
    shares = effect_draws(model, prior_draws(model), {})["sidelobe_share"].values
    totals = shares.reshape(len(shares), 2, -1).sum(axis=2)
    assert_allclose(totals.mean(axis=0), np.sqrt(2 / np.pi) * np.array([0.02, 0.1]), rtol=0.1)
    assert np.corrcoef(totals.T)[0, 1] > 0.2


@pytest.mark.parametrize("nside", [8, 32])
def test_a_gain_field_has_the_stated_rms_and_its_amplitudes_give_its_own(nside):
    problem = plain_problem(scan(BEAM), nside=nside)
    model = model_of(replace(problem, gain=replace(problem.gain, field_sigma=0.03)))
    values = prior_draws(model, 500)
    fields = [field for field in model.sky_fields if field.unknowns.key == "gain.field_sigma"]
    ln_gain = sum(field.to_places @ field.at_nodes(values[field.unknowns.name]).T for field in fields)
    rms = np.sqrt(np.mean(ln_gain**2, axis=0))
    assert np.sqrt(np.mean(rms**2)) == pytest.approx(0.03, rel=0.05)
    assert_allclose(np.linalg.norm(np.hstack([values[own.unknowns.name] for own in fields]), axis=1), rms, rtol=0.02)


@pytest.mark.parametrize("kind", [scan, maps])
@pytest.mark.parametrize(
    ("key", "variable"),
    [("correlated_error_fraction", "correlated_error_rms"), ("correlated_error_k", "correlated_error_rms_k")],
)
def test_correlated_errors_have_zero_mean_and_the_stated_size_in_every_channel(kind, key, variable):
    model = model_of(plain_problem(kind(BEAM, (50.0, 80.0, 130.0), **{key: 0.01})))
    values = prior_draws(model)
    errors = errors_in_data(model, key, values)
    rms = np.sqrt(np.mean(errors**2, axis=1))
    assert_allclose(errors.mean(axis=1), 0, atol=1e-12)
    assert 0.5 < np.mean(rms**2) / 0.01**2 < 1.05  # the mean takes under half of even the broadest part's variance
    lowest, _, highest = np.split(errors, 3, axis=1)
    assert lowest.std() == pytest.approx(highest.std(), rel=0.1)
    assert_allclose(effect_draws(model, values, {})[variable].values[:, 0], rms)


def test_known_smooth_errors_have_the_first_guess_s_prior_and_no_width_to_infer():
    errors = {"correlated_error_fraction": 0.01, "correlated_error_k": 2.0}
    guessed, known = (
        model_of(plain_problem(maps(BEAM, correlated_errors_known=is_known, **errors))) for is_known in (False, True)
    )
    assert guessed.priors.usual_widths
    assert not known.priors.usual_widths
    assert_allclose(usual_sigma(known), usual_sigma(guessed))
