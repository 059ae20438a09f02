"""The mocks of real instruments and skies, against closed forms and the slower simulators."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest

from skyrecal.data.problem import DriftScan, Reference
from skyrecal.errors import InputError
from skyrecal.simulate import emission, fields
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.faults import faulty_mock
from skyrecal.simulate.instruments import SidelobeRing, TrueBeam
from skyrecal.simulate.network import EFFECT_KEYS, network_trial
from skyrecal.simulate.observe import beam_map, convolved_map, drift_scan
from skyrecal.simulate.skies import without_cmb
from skyrecal.simulate.templates import load_templates
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam, PowerLawWidth, TiltedBeam
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.spectra import cmb_k

SKY_K, TEMPLATES = without_cmb(builtin_sky(16)), load_templates(16)
FAULTS = [name for name, key in EFFECT_KEYS.items() if key != "spectrum.model" and name != "sun"]


def trial_of(*effects, **options):
    return network_trial(SKY_K, TEMPLATES, effects, np.random.default_rng(1), n_lst=12, **options)


def data_k(trial):
    parts = [part for r in trial.problem.references for part in (r.data if isinstance(r.data, tuple) else [r.data])]
    return np.concatenate([part.temperature_k for part in (trial.problem.target, *parts)])


def keys_given(problem):
    spectrum, references = problem.spectrum, problem.references
    values = {
        "beam.width_sigma": all(r.width_sigma for r in references),
        "beam.pointing_sigma_deg": all(r.pointing_sigma_deg for r in references),
        "beam.sidelobe_sigma": all(r.sidelobe_sigma for r in references),
        "correlated_error_fraction": references[-1].correlated_error_fraction,
        "gain.field_sigma": problem.gain.field_sigma,
        "offset.field_sigma_k": problem.offset.field_sigma_k,
        "spectrum.free_free": spectrum.emission_measure is not None,
        "spectrum.bright_sources": spectrum.bright_sources,
        "spectrum.background": spectrum.background,
        "drift_scan.lst_width_h": all(r.data.lst_width_h for r in references[:6]),
        "ground": references[0].ground,
        "ionosphere": references[0].ionosphere,
        "outliers": references[0].outliers,
        "spectrum.monopole_sigma_k": spectrum.monopole_sigma_k,
    }
    return tuple(key for key, value in values.items() if value)


def test_sidelobes_hold_their_share_of_the_power():
    polar_rad, azimuth_rad = hp.pix2ang(64, np.arange(hp.nside2npix(64)))
    beam = TrueBeam(EllipticalBeam(15.0, 10.0), stretch=0.2, sidelobes=SidelobeRing(0.1, radius_deg=70, sigma_deg=10))
    power = beam.power(polar_rad, azimuth_rad, 100)
    assert power[polar_rad > np.radians(30)].sum() / power.sum() == pytest.approx(0.1, rel=0.01)


def test_a_map_is_healpy_s_smoothing_and_moves_with_the_pointing():
    stretched = TrueBeam(GaussianBeam(16.0), stretch=0.25)
    np.testing.assert_allclose(beam_map(SKY_K, stretched, 100, 4), convolved_map(SKY_K, 20, 4), rtol=5e-3)
    x, y, _ = hp.pix2vec(32, np.arange(hp.nside2npix(32)))
    beam = GaussianBeam(10.0)
    moved = beam_map(x, TiltedBeam(beam, 2.0, 90.0), 100, 32) - beam_map(x, beam, 100, 32)
    near_equator = np.hypot(x, y) > 0.95
    np.testing.assert_allclose(moved[near_equator], -np.radians(2) * y[near_equator], atol=3e-3)


@pytest.mark.parametrize("width", [40.0, PowerLawWidth(40.0, 100.0)], ids=["achromatic", "chromatic"])
def test_each_row_of_a_mock_is_its_own_pointing_at_its_own_frequency(width):
    """In any order, and with more channels than are observed at once."""
    rng = np.random.default_rng(0)
    frequency_mhz = rng.permutation(np.repeat(np.linspace(60, 120, 20), 2))
    lst_h, azimuth_deg, elevation_deg = (rng.choice(values, 40) for values in ([1.0, 17.0], [0.0, 90.0], [60.0, 90.0]))
    scan = DriftScan(lst_h, frequency_mhz, np.ones(40), np.zeros(40), -27.0, 2025.0, 5.0, azimuth_deg, elevation_deg)
    problem = replace(
        trial_of().problem, references=(Reference("dish", GaussianBeam(width), scan, includes_cmb=False),)
    )
    trial = faulty_mock(problem, rng)
    (mock,) = trial.problem.references
    for row, mhz in enumerate(frequency_mhz):
        aim = {"epoch": 2025, "horizon_deg": 5, "azimuth_deg": azimuth_deg[row], "elevation_deg": elevation_deg[row]}
        (expected_k,) = drift_scan(trial.sky(mhz), "G", GaussianBeam(width), mhz, -27.0, lst_h[row], **aim)
        assert mock.data.temperature_k[row] == pytest.approx(expected_k, rel=1e-10)


def test_drifts_are_alike_over_three_hours_and_an_octave():
    rng, lst_h = np.random.default_rng(0), np.arange(0.0, 24, 3)
    draws = np.array([fields.drift(lst_h, np.array([50.0, 100.0]), rng).ravel() for _ in range(2000)])
    # The same sample, 3 h later, 3 h earlier across midnight, 12 h later, and an octave higher.
    np.testing.assert_allclose(np.cov(draws.T)[0, [0, 1, 7, 4, 8]], [1, 0.59, 0.59, 0.05, 0.57], atol=0.1)


def test_gas_has_the_textbook_depth_and_glows_at_its_temperature_when_thick():
    gas = emission.IonisedGas(np.array([100.0, 1e9]), np.full(2, 8000.0), np.full(2, 0.25))
    altenhoff = 0.08235 * 8000**-1.35 * 0.1**-2.1 * 100
    assert gas.optical_depth(100)[0] == pytest.approx(altenhoff, rel=0.1)
    sky = emission.TrueSky(np.full(2, 1000.0), emission.PowerLaw(0.0), gas, background_k=10.0)
    assert sky(100)[1] == pytest.approx(8000 + 750)


def test_the_gas_differs_from_the_template_by_tens_of_per_cent():
    trial = trial_of("free_free")
    assert 0.15 < np.log(trial.sky.gas.emission_measure / trial.problem.spectrum.emission_measure).std() < 0.5


def test_cas_a_has_its_flux_and_its_place_and_fades():
    sky = trial_of("bright_sources").sky
    lost_k = sky(408, faded=False) - sky(408)
    assert lost_k.argmax() == hp.ang2pix(16, 111.73, -2.13, lonlat=True)
    lost_jy = lost_k.sum() * hp.nside2pixarea(16) / 1.955e-4
    assert 0.5 < lost_jy / (0.3 * BRIGHT_SOURCES[0].flux_jy) < 2


def test_a_plain_trial_is_its_truth_and_its_stated_noise():
    trial = trial_of()
    target, scan = trial.problem.target, trial.problem.references[1].data
    residual_k = target.temperature_k - trial.gain_map * trial.target_sky_k - trial.offset_map_k
    assert np.sqrt(np.mean((residual_k / target.noise_k) ** 2)) == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(trial.gains[trial.problem.gain.zones.index], trial.gain_map)
    model_k = [
        drift_scan(trial.sky(mhz), "G", GaussianBeam(35.0), mhz, scan.latitude_deg, lst)[0] + cmb_k(mhz)
        for lst, mhz in zip(scan.lst_h, scan.frequency_mhz, strict=True)
    ]
    assert np.sqrt(np.mean(((scan.temperature_k - model_k) / scan.noise_k) ** 2)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_changes_the_data_and_only_its_own_key(fault):
    plain, told, untold = trial_of(), trial_of(fault), trial_of(fault, unmodelled=[fault])
    assert not np.array_equal(data_k(told), data_k(plain))
    np.testing.assert_array_equal(data_k(told), data_k(untold))
    assert keys_given(told.problem) == untold.omitted_keys == (EFFECT_KEYS[fault],)
    assert keys_given(untold.problem) == told.omitted_keys == ()


def test_all_effects_together_leave_a_positive_sky():
    trial = trial_of(*EFFECT_KEYS, unmodelled=["sun"])
    assert min(trial.sky(mhz).min() for mhz in (20, 408, 5000)) > 0
    assert np.median(trial.sky(408) / SKY_K) == pytest.approx(1, abs=0.01)
    assert np.isfinite(data_k(trial)).all()


def test_the_real_templates_are_read(shared_data, tmp_path):
    path = shared_data / "sky/emission_measure_nside64.fits"
    templates = load_templates(16, path, shared_data / "gsm2016")
    np.testing.assert_allclose(templates.emission_measure, hp.ud_grade(hp.read_map(path).clip(0), 16), rtol=1e-5)
    assert -2.7 < np.median(templates.index) < -2.4
    trial = network_trial(SKY_K, templates, ["real_index"], np.random.default_rng(1), n_lst=2)
    np.testing.assert_array_equal(trial.sky.spectrum.index, templates.index)
    with pytest.raises(InputError, match="lowres_maps.txt"):
        load_templates(16, gsm2016=tmp_path)
