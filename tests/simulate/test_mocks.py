"""The paper's mock observations, and the files that carry them to a fit."""

import dataclasses
import json
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from skyrecal.analysis.load import input_files, load_analysis
from skyrecal.data.problem import ReferenceMap
from skyrecal.io.atomic import write_text
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.mock import mock_problem, observe_scenario
from skyrecal.simulate.observe import beam_map, drift_scan
from skyrecal.simulate.scenario import Scenario
from skyrecal.simulate.skies import without_cmb
from skyrecal.simulate.streams import mock_rng
from skyrecal.sky.beams import EllipticalBeam, TiltedBeam
from skyrecal.studies.paper import mock_files
from skyrecal.studies.paper.mock_analysis import write_analysis
from skyrecal.studies.paper.mock_files import choose_pixels
from skyrecal.studies.pipeline import layout

INDICES = [-2.5, -2.6, -2.7, -2.8, -2.9, -3.0]
RADIOMETER = {"receiver_k": 300, "seconds_per_pixel": 3600}


@pytest.fixture(scope="module")
def sky_k():
    return builtin_sky(32)


@pytest.fixture(scope="module")
def observe(sky_k):
    return lambda seed=1, **changes: observe_scenario(without_cmb(sky_k), Scenario(**changes), mock_rng(seed))


@pytest.mark.parametrize("reference_nside", [8, 16])
def test_references_are_the_scaled_sky_degraded_then_smoothed(observe, reference_nside):
    mock = observe(zone_indices=INDICES, reference_nside=reference_nside)
    assert mock.references_k.shape == (21, 12 * reference_nside**2)
    for channel, frequency_mhz in ((0, 50), (20, 150)):
        scaled_k = mock.truth.sky_k * (frequency_mhz / 408) ** mock.truth.index_map
        expected_k = hp.smoothing(hp.ud_grade(scaled_k, reference_nside), fwhm=np.radians(30))
        np.testing.assert_allclose(mock.references_k[channel], expected_k, rtol=0.02)


def test_confused_noise_is_drawn_at_one_level_and_fitted_at_another(observe):
    mock = observe(target_noise_k=1.3, assumed_target_noise_k=0.8)
    assert np.std(mock.target_k - mock.truth.gain_map * mock.truth.sky_k) == pytest.approx(1.3, rel=0.03)
    assert np.all(mock_problem(mock, "scale_free").target.noise_k == 0.8)


def test_reference_noise_is_an_rms_or_follows_the_radiometer_equation(observe):
    signal_k = observe(reference_noise_k=1e-12).references_k
    assert np.std(observe().references_k - signal_k) == pytest.approx(0.05, rel=0.03)
    mock = observe(radiometer=RADIOMETER)
    expected_k = (signal_k + 300) / np.sqrt(5e6 * 3600)
    np.testing.assert_allclose(mock.reference_noise_k, expected_k, rtol=1e-4)
    assert np.std((mock.references_k - signal_k) / expected_k) == pytest.approx(1, rel=0.03)


def test_the_mask_blanks_the_far_south_alone(observe):
    longitude, latitude = hp.pix2ang(8, np.arange(768), lonlat=True)
    south = SkyCoord(longitude, latitude, unit="deg", frame="galactic").icrs.dec.deg <= -60
    masked_k = observe(min_declination_deg=-60).references_k
    np.testing.assert_array_equal(masked_k, np.where(south, np.nan, observe().references_k))


def test_scenarios_share_their_gains_and_seeds_do_not(observe):
    gains = observe().truth.gains
    assert gains.shape == (70,)
    assert np.std(gains) == pytest.approx(0.05, rel=0.3)
    np.testing.assert_array_equal(observe(zone_indices=INDICES, last_mhz=100).truth.gains, gains)
    assert not np.any(observe(seed=2).truth.gains == gains)


def test_the_papers_prior_has_a_mean_only_when_the_index_varies(observe):
    fixed = mock_problem(observe(), "paper")
    assert not fixed.sky_prior.mean_k.any()
    assert fixed.gain.prior_sigma is None
    mock = observe(zone_indices=INDICES)
    varying = mock_problem(mock, "paper")
    np.testing.assert_allclose(varying.sky_prior.width_k, 0.1 * mock.truth.sky_k)
    assert np.std(varying.sky_prior.mean_k / mock.truth.sky_k) == pytest.approx(0.1, rel=0.03)
    assert varying.spectrum.index == -2.52


def assert_same(read, made, where="problem"):
    if isinstance(made, ReferenceMap):  # the noise of a blank pixel means nothing
        made = dataclasses.replace(made, noise_k=np.where(np.isnan(made.temperature_k), read.noise_k, made.noise_k))
    if dataclasses.is_dataclass(made):
        for field in dataclasses.fields(made):
            assert_same(getattr(read, field.name), getattr(made, field.name), f"{where}.{field.name}")
    elif isinstance(made, tuple):
        for pair in zip(read, made, strict=True):
            assert_same(*pair, where)
    elif isinstance(made, np.ndarray):
        np.testing.assert_allclose(read, made, rtol=1e-14, err_msg=where)
    else:
        assert read == made, where


@pytest.mark.parametrize("prior", ["paper", "scale_free"])
@pytest.mark.parametrize(
    "changes", [{}, {"zone_indices": INDICES}, {"min_declination_deg": -60, "radiometer": RADIOMETER}]
)
def test_the_files_hold_the_same_problem_as_memory(tmp_path, monkeypatch, sky_k, observe, changes, prior):
    monkeypatch.chdir(tmp_path)
    mock, run = observe(**changes), layout.RunKey("CASE", prior, "collapsed")
    for pattern in (layout.SKY, layout.PIXELS, layout.TARGET, layout.TRUTH):
        Path(run.path(pattern)).parent.mkdir(parents=True)
    mock_files.write_temperature(layout.SKY, sky_k)
    mock_files.write_zones(mock.truth.zones)
    mock_files.write_paper_prior(0.1, seed=1)
    mock_files.write_mock("CASE", mock)
    write_text(layout.PIXELS, json.dumps({"sample": [5, 3], "sed": [3]}))
    write_analysis(run, mock.scenario, {"prior_sigma": "flat" if prior == "paper" else 0.1}, {})

    path = Path(run.path(layout.ANALYSIS))
    analysis = load_analysis(path)
    assert_same(analysis.problem, mock_problem(mock, prior))
    assert analysis.options.record_pixels == (3, 5)
    assert not analysis.warnings
    assert not {"sky", "truth"} & {file.resolve().parent.name for file in input_files(path)}


@given(st.sampled_from([8, 16, 64]), st.integers(1, 12), st.integers(0, 100))
def test_recorded_pixels_cover_each_spectral_zone_and_lie_on_the_map(nside, zones, seed):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(12 * nside**2) % zones
    pixels = choose_pixels(labels, rng)
    assert labels[pixels["sed"]].tolist() == list(range(zones))
    assert set(np.diff(pixels["strip"])) == {1}
    assert len(pixels["strip"]) == (1024 if nside >= 16 else 256)
    assert all(0 <= pixel < labels.size for chosen in pixels.values() for pixel in chosen)


@given(st.integers(100, 2000), st.integers(1, 100), st.integers(0, 50))
def test_both_ends_of_the_band_are_channels(first_tenths, step_tenths, steps):
    last_mhz = (first_tenths + steps * step_tenths) / 10
    scenario = Scenario(first_mhz=first_tenths / 10, last_mhz=last_mhz, channel_mhz=step_tenths / 10)
    assert scenario.frequencies_mhz[-1] == pytest.approx(last_mhz)


def test_a_map_through_any_beam_is_a_direct_sum_with_the_maps_own_north():
    sky_k = builtin_sky(16)
    beam = TiltedBeam(EllipticalBeam(50.0, 25.0, 30.0), 8.0, 70.0)
    longitude_deg, latitude_deg = hp.pix2ang(16, [200, 1500, 2800], lonlat=True)
    direct_k = [
        drift_scan(sky_k, "C", beam, 100.0, latitude, [longitude / 15], horizon_deg=-90)[0]
        for longitude, latitude in zip(longitude_deg, latitude_deg, strict=True)
    ]
    np.testing.assert_allclose(beam_map(sky_k, beam, 100.0, 16)[[200, 1500, 2800]], direct_k, rtol=1e-4)
