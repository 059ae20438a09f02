"""The sky model agrees with the fit that made it, and with itself, under every model of the spectrum."""

from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import surveys
from skyrecal.data.problem import GainModel, GaussianSkyPrior, OffsetModel, Problem, SamplerOptions, SpectrumModel
from skyrecal.errors import InputError
from skyrecal.forward import places
from skyrecal.inference.infer import infer
from skyrecal.products import sky_pixels
from skyrecal.products.sky_model import SkyModel
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import without_cmb
from skyrecal.simulate.templates import load_templates
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.pixels import change_frame, parent_pixels
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.zones import brightness_bands

NSIDE, CHANNELS_MHZ, BEAM = 16, (60.0, 90.0, 140.0), GaussianBeam(35.0)
SKY_K = without_cmb(builtin_sky(NSIDE))
BANDS = brightness_bands(SKY_K, 3)
HOLE = hp.query_disc(NSIDE, hp.ang2vec(200, 40, lonlat=True), np.radians(12))
WHOLE = surveys.zones_of(np.zeros(len(SKY_K), int))


def truth(name):
    if name in ("zones", "curved zones"):
        return surveys.spectrum_of(SKY_K, np.array([-2.6, -2.55, -2.45])[BANDS])
    return surveys.spectrum_of(SKY_K, -2.52)


def problem(name):
    rng, zones = np.random.default_rng(5), surveys.zones_of(parent_pixels(NSIDE, 1) // 4)
    gain = np.full(len(SKY_K), 1.04) if name == "harmonics" else np.array([0.95, 1.04, 1.08])[zones.index]
    target = surveys.observe_target(SKY_K, gain, rng, offset_k=0.0 if "prior" in name else 1.5, noise_k=0.3)
    scans = (surveys.noiseless_scan(truth(name), BEAM, site, CHANNELS_MHZ, n_lst=12, noise_k=1.0) for site in (-30, 40))
    references = tuple(surveys.with_noise(scan, rng) for scan in scans)
    plain = Problem(target, references, GainModel(zones), OffsetModel(WHOLE), SpectrumModel("fixed"), ideal=True)
    holed = replace(target, temperature_k=np.where(np.isin(np.arange(len(SKY_K)), HOLE), np.nan, target.temperature_k))
    zoned = SpectrumModel("zones", zones=surveys.zones_of(BANDS))
    effects = SpectrumModel(
        "fixed",
        emission_measure=0.1 * load_templates(NSIDE).emission_measure,
        bright_sources=tuple(replace(own, fading=0.0, flux_jy=0.0) for own in BRIGHT_SOURCES[:2]),
        background=True,
    )
    changes = {
        "fixed": {},
        "zones": {"spectrum": zoned, "target": holed},
        "curved zones": {"spectrum": replace(zoned, fit_curvature=True)},
        "harmonics": {"gain": GainModel(zones, harmonic_lmax=1)},
        "fields": {"gain": GainModel(zones, field_sigma=0.01), "offset": OffsetModel(WHOLE, field_sigma_k=0.3)},
        "gibbs, with the paper's prior": {"offset": None, "sky_prior": GaussianSkyPrior(SKY_K, 0.1 * SKY_K)},
        "effects": {"spectrum": effects},
        "smooth": {"spectrum": SpectrumModel()},
    }
    return replace(plain, **changes[name])


NAMES = ("fixed", "zones", "curved zones", "harmonics", "fields", "effects", "smooth")
NAMES += ("gibbs, with the paper's prior",)


@cache
def fitted(name):
    """In two of these the patches hold several pixels, as they do in a fine map."""
    options = SamplerOptions("gibbs" if "gibbs" in name else "collapsed", chains=1, draws=400, warmup=20)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(places, "_PLACE_NSIDE", 8 if name in ("fixed", "curved zones") else NSIDE)
        result = infer(problem(name), options)
    return result, SkyModel(result.sky_terms)


@pytest.mark.parametrize("name", NAMES)
def test_at_the_targets_frequency_it_is_the_recalibrated_map(name):
    result, model = fitted(name)
    sky_k, sigma_k = result.maps.temperature_k, result.maps.sigma_k
    # The model is at the centre of ln(gain) and the map is a mean, so they differ at second order.
    second_order_k = (result.maps.gain_sigma / result.maps.gain) ** 2 * sky_k
    is_close = abs(model.generate(408) + cmb_k(408) - sky_k) < 0.01 * sigma_k + second_order_k
    assert np.mean(is_close) > 0.97  # all but the holes and the bright sources, which have changed since the survey
    assert_allclose(np.nanquantile(model.sigma(408) / sigma_k, [0.02, 0.98]), 1, atol=0.15)


@pytest.mark.parametrize("name", NAMES)
def test_it_fits_the_references_as_well_as_the_chains_do(name, monkeypatch):
    """A pixel's error is far above the references' noise of 1 K, so this needs every correlation to be right.

    What the fit lacks is left out: the tail, and the scatter inside the cells, which here hold only four pixels.
    """
    result, scans = fitted(name)[0], [reference.data for reference in problem(name).references]
    monkeypatch.setattr(sky_pixels, "_TAIL", -1e9)
    model = SkyModel(replace(result.sky_terms, amplitude_scatter=0 * result.sky_terms.amplitude_scatter))
    skies_k = np.array([model.generate(CHANNELS_MHZ), *model.draws(CHANNELS_MHZ, 60)]) + cmb_k(CHANNELS_MHZ)[:, None]
    seen_k = np.hstack([(skies_k @ beam_weights(scan.latitude_deg)).reshape(len(skies_k), -1) for scan in scans])
    chi_square = ((seen_k - np.hstack([scan.temperature_k for scan in scans])) ** 2).sum(axis=1)
    expected = sum(own.chi_square for own in result.findings.data_sets[1:])
    assert chi_square[0] < expected
    assert chi_square[1:].mean() == pytest.approx(expected, rel=0.3)


def test_keeping_a_sky_positive_keeps_its_total(monkeypatch):
    terms = fitted("smooth")[0].sky_terms
    model = SkyModel(replace(terms, noise_k=20 * terms.noise_k))
    bent_k = np.array(list(model.draws(75, 50)))
    monkeypatch.setattr(sky_pixels, "_TAIL", -1e9)
    straight_k = np.array(list(model.draws(75, 50)))
    assert straight_k.min() < 0 < bent_k.min()
    assert np.mean(bent_k == straight_k) > 0.5
    assert (bent_k - straight_k).sum() < 0.5 * (bent_k - straight_k).clip(0).sum()


@cache
def beam_weights(latitude_deg):
    """Through healpy's rotation, with shape (pixel, LST)."""
    to_equatorial, pixels = hp.Rotator(coord="GC").mat, np.array(hp.pix2vec(NSIDE, np.arange(len(SKY_K))))
    zeniths = hp.ang2vec(np.arange(12) * 30.0, np.full(12, latitude_deg), lonlat=True)
    angle_deg = np.degrees(np.arccos(zeniths @ to_equatorial @ pixels)).T
    weights = 0.5 ** (2 * angle_deg / 35) ** 2 * (angle_deg < 90)
    return weights / weights.sum(axis=0)


@pytest.mark.parametrize("name", ["zones", "curved zones", "smooth"])
def test_the_draws_have_its_mean_and_its_error(name):
    model, count = fitted(name)[1], 800  # more than are stored
    unit = (np.array(list(model.draws([75, 300], count))) - model.generate([75, 300])) / model.sigma([75, 300])
    unit = np.delete(unit, HOLE, axis=-1)
    assert abs(unit.mean(axis=0)).max() < 6 / np.sqrt(count)
    for part in (unit[:400], unit[400:]):
        assert part.std(axis=0).mean(axis=-1) == pytest.approx(1, abs=0.04)
        assert np.quantile(abs(part.std(axis=0) - 1), 0.99) < 0.15


@pytest.mark.parametrize("name", ["fixed", "zones", "curved zones", "harmonics"])
def test_the_true_sky_lies_within_its_errors(name):
    model = fitted(name)[1]
    for frequency_mhz in (75, 300):
        z = np.delete((model.generate(frequency_mhz) - truth(name)(frequency_mhz)) / model.sigma(frequency_mhz), HOLE)
        assert 0.5 < np.sqrt(np.mean(z**2)) < 1.6


def test_holes_are_filled_with_wide_errors():
    model = fitted("zones")[1]
    sky_k, sigma_k = model.generate(75), model.sigma(75)
    assert np.all(abs(sky_k - truth("zones")(75))[HOLE] < 3 * sigma_k[HOLE])
    assert np.min((sigma_k / sky_k)[HOLE]) > 3 * np.median(sigma_k / sky_k)


@pytest.mark.parametrize("name", ["zones", "smooth"])
def test_far_outside_the_band_it_warns_and_stays_positive(name):
    model, frequencies_mhz = fitted(name)[1], [1, 10, 5000, 1e5]
    with pytest.warns(UserWarning, match="outside the band of the fit's data, 60 to 408 MHz"):
        skies_k = np.array([model.generate(frequencies_mhz), *model.draws(frequencies_mhz, 20)])
    assert np.all(np.isfinite(skies_k) & (skies_k > 0))


def test_a_seed_gives_the_same_skies_whatever_else_is_asked_for():
    model = fitted("smooth")[1]
    both, one = list(model.draws([75, 130], 3, seed=4)), list(model.draws(130, 2, seed=4))
    assert_array_equal(np.array(both)[:2, 1], one)
    assert not np.allclose(one[0], next(model.draws(130, 1, seed=5)), rtol=1e-3)


def test_an_equatorial_target_gives_a_galactic_sky():
    plain = problem("fixed")
    target = replace(plain.target, temperature_k=change_frame(SKY_K, "G", "C") + cmb_k(408), frame="C")
    result = infer(replace(plain, target=target, gain=GainModel(WHOLE)), SamplerOptions(maximum_only=True))
    model = SkyModel(result.sky_terms)
    assert np.median(abs(model.generate(90) / truth("fixed")(90) - 1)) < 0.05
    with pytest.raises(InputError, match="maximum_only"):
        model.sigma(90)


@pytest.mark.parametrize("frequencies", [0, -75, np.nan, 75e6, [], [[75, 80]], "low"])
def test_impossible_frequencies_are_refused(frequencies):
    with pytest.raises(InputError, match="frequenc"):
        fitted("fixed")[1].generate(frequencies)
