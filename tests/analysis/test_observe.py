"""A radiometer's spectra from a sky model, against sums over the model's maps, pixel by pixel."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose

from four_sites import INDEX, mock
from skyrecal import InputError, observe
from skyrecal.analysis.instrument import beam_files
from skyrecal.data.problem import SamplerOptions, SpectrumModel
from skyrecal.inference.infer import infer
from skyrecal.products.sampled_channels import first_channels, sampled_channels
from skyrecal.products.sky_model import SkyModel
from skyrecal.simulate.observe import drift_scan
from skyrecal.sky.beams import GaussianBeam, TiltedBeam
from skyrecal.sky.site import Horizon
from skyrecal.sky.spectra import cmb_k

LATITUDE_DEG = -26.7
LST_H = np.array([0.0, 6.0, 12.0, 18.0])
CHROMATIC = {"fwhm_deg": 60, "fwhm_index": -0.5, "reference_mhz": 90}
BAND = {"frequency_range_mhz": [60, 120], "channel_width_mhz": 0.1, "lst_step_h": 6}


@pytest.fixture(scope="module")
def model():
    problem = replace(mock(np.random.default_rng(1)), spectrum=SpectrumModel("smooth", INDEX))
    return SkyModel(infer(problem, SamplerOptions(chains=2, draws=200)).sky_terms)


def dipole(**keys):
    plan = {"frequencies_mhz": [60], "lst_step_h": 6}
    return {"includes_cmb": True, "latitude_deg": LATITUDE_DEG, "beam": {"fwhm_deg": 60}, "plan": plan} | keys


def direct_k(model, beam, frequency_mhz=60.0, **site):
    sky_k = model.generate(frequency_mhz) + cmb_k(frequency_mhz)
    return drift_scan(sky_k, "G", beam, frequency_mhz, LATITUDE_DEG, LST_H, **site)


def added_k(model, **keys):
    """What these keys add to the mean, and the rms of what they add to the draws beyond that."""
    plain = observe(model, dipole(), 1000)
    changed = observe(model, dipole(**keys), 1000)
    mean_k = changed["temperature_k"] - plain["temperature_k"]
    rms_k = np.sqrt(((changed["draws_k"] - plain["draws_k"] - mean_k) ** 2).mean("draw"))
    return mean_k[:, 0], rms_k[:, 0]


def test_bins_are_means_over_lst_above_the_horizon(model):
    plan = {"frequencies_mhz": [60], "lst_step_h": 6, "lst_width_h": 4}
    seen = observe(model, dipole(plan=plan, horizon_deg={0: 5, 120: 40}, outliers=True))
    expected_k = direct_k(model, GaussianBeam(60.0), lst_width_h=4.0, horizon_deg=Horizon((0, 120), (5, 40)))
    assert_allclose(seen["temperature_k"][:, 0], expected_k, rtol=1e-3)  # whole pixels of 7 degrees rise and set


def test_a_horizon_file_is_read_and_counts_as_an_input(model, tmp_path):
    (tmp_path / "hills.csv").write_text("azimuth_deg,elevation_deg\n0,5\n120,40\n240,10\n")
    (tmp_path / "dipole.yaml").write_text(yaml.safe_dump(dipole(horizon_deg="hills.csv")))
    assert beam_files(tmp_path / "dipole.yaml") == [tmp_path / "hills.csv"]
    assert observe(model, tmp_path / "dipole.yaml").equals(observe(model, dipole(horizon_deg=tmp_path / "hills.csv")))
    assert observe(model, tmp_path / "dipole.yaml").equals(observe(model, dipole(horizon_deg={0: 5, 120: 40, 240: 10})))


def test_the_ionosphere_the_ground_and_the_receiver_act_in_turn(model):
    def through(sky_k, sin_elevation):
        path = 1 / np.cos(np.arcsin(6371 / 6446 * np.sqrt(1 - sin_elevation**2)))
        return 470 + (sky_k - 470) * np.exp(-0.02 * (100 / 60) ** 2 * path)

    keys = {"ionosphere": {"opacity": 0.02}, "ground": {"fraction": 0.03}, "scale": 1.01, "zero_level_k": -2}
    seen = observe(model, dipole(beam={"fwhm_deg": 90}, **keys))
    expected_k = 1.01 * (0.97 * direct_k(model, GaussianBeam(90.0), through=through) + 0.03 * 300) - 2
    assert_allclose(seen["temperature_k"][:, 0], expected_k, rtol=1e-4)


@pytest.mark.parametrize(
    ("keys", "sigma_k"),
    [
        ({"ground": {"fraction_sigma": 0.01}}, lambda sky_k: 0.01 * (sky_k - 300)),
        ({"ground": {"fraction": 0.1, "temperature_sigma_k": 3000}}, lambda sky_k: 300),
        # The mean airmass of this beam is about 1.25.
        ({"ionosphere": {"opacity_sigma": 0.001}}, lambda sky_k: 0.001 * 1.25 * (100 / 60) ** 2 * (sky_k - 470)),
        ({"scale_sigma": 0.01, "zero_level_sigma_k": 50}, lambda sky_k: np.hypot(0.01 * sky_k, 50)),
    ],
)
def test_the_sites_errors_are_in_the_draws(model, keys, sigma_k):
    assert_allclose(added_k(model, **keys)[1], sigma_k(direct_k(model, GaussianBeam(60.0))), rtol=0.15)


def test_the_beams_errors_are_in_the_draws(model):
    stated = GaussianBeam(60.0)
    stated_k = direct_k(model, stated)
    wider_k = direct_k(model, GaussianBeam(60.6)) - stated_k
    assert_allclose(added_k(model, beam={"fwhm_deg": 60, "width_sigma": 0.01})[1], abs(wider_k), rtol=0.1)
    tipped_k = [direct_k(model, TiltedBeam(stated, 0.2, azimuth_deg)) - stated_k for azimuth_deg in (0, 90)]
    assert_allclose(added_k(model, beam={"fwhm_deg": 60, "pointing_sigma_deg": 0.2})[1], np.hypot(*tipped_k), rtol=0.1)


def test_sidelobes_move_the_mean_of_a_gaussian_beam_too(model):
    def power(fwhm_deg, highest_deg):
        polar = np.radians(np.arange(0.05, highest_deg, 0.1))
        return GaussianBeam(fwhm_deg).power(polar, 0 * polar, 60.0) @ np.sin(polar)

    stated_k = direct_k(model, GaussianBeam(60.0))
    slopes_k = np.array(
        [
            (direct_k(model, GaussianBeam(fwhm_deg)) - stated_k) * power(fwhm_deg, 90) / power(fwhm_deg, 180)
            for fwhm_deg in np.hypot(60, [10, 30, 60, 120])
        ]
    )
    mean_k, rms_k = added_k(model, beam={"fwhm_deg": 60, "sidelobe_sigma": 0.02})
    assert_allclose(mean_k, 0.02 * np.sqrt(2 / np.pi) * slopes_k.mean(axis=0), rtol=0.05)
    assert_allclose(rms_k, 0.02 * np.sqrt((slopes_k**2).mean(axis=0)), rtol=0.1)


@pytest.mark.parametrize("at_mhz", [None, 75.0])
def test_the_chromaticity_factors_and_their_errors(model, at_mhz):
    seen = observe(model, dipole(beam=CHROMATIC | {"at_mhz": at_mhz}, plan=BAND)).sel(frequency_mhz=63.7)
    reference_mhz = at_mhz or 90.0

    def seen_k(beam_mhz, sky_mhz):
        skies_k = np.array([model.generate(sky_mhz), *model.draws(sky_mhz, 200)]) + cmb_k(sky_mhz)
        return drift_scan(skies_k, "G", GaussianBeam(60 * (beam_mhz / 90) ** -0.5), beam_mhz, LATITUDE_DEG, LST_H).T

    assert_allclose(seen["temperature_k"], seen_k(at_mhz or 63.7, 63.7)[0], rtol=0, atol=1e-3)
    for name, sky_mhz in (("chromaticity_sky_at_channel", 63.7), ("chromaticity_sky_at_reference", reference_mhz)):
        factor = seen_k(63.7, sky_mhz) / seen_k(reference_mhz, sky_mhz)
        assert_allclose(seen[name], factor[0], rtol=1e-6)
        assert_allclose(seen[f"{name}_sigma"], factor[1:].std(axis=0), rtol=0.03)


def test_draws_are_smooth_and_the_modes_hold_those_of_another_seed(model):
    beam = CHROMATIC | {"width_sigma": 0.02, "pointing_sigma_deg": 0.3}
    keys = dipole(beam=beam, plan=BAND, ionosphere={"opacity": 0.01, "opacity_sigma": 0.005})
    seen = observe(model, keys, 200)
    departures_k = (seen["draws_k"] - seen["temperature_k"]).to_numpy()
    for row, of_bin_k in enumerate(departures_k.swapaxes(0, 1)):
        assert_allclose(seen["covariance_k2"][row], of_bin_k.T @ of_bin_k / 200, rtol=1e-9)
    of_mean_k = departures_k.mean(axis=1)
    assert_allclose(seen["mean_covariance_k2"], of_mean_k.T @ of_mean_k / 200, rtol=1e-9)
    assert_allclose(seen["mean_modes_k"].values.T @ seen["mean_modes_k"].values, seen["mean_covariance_k2"], rtol=1e-6)
    assert seen["beyond_modes_k"].max() < 1e-4

    x = np.log(seen["frequency_mhz"].to_numpy())
    others_k = observe(model, keys, 10, seed=2)["draws_k"][:, 3].to_numpy()
    for spectrum_k in others_k:
        assert abs(spectrum_k - Chebyshev.fit(x, spectrum_k, 12)(x)).max() < 1e-3
    others_k -= seen["temperature_k"][3].to_numpy()
    modes_k = seen["modes_k"][3, :8].to_numpy()
    amplitudes = np.linalg.lstsq(modes_k.T, others_k.T)[0]
    assert abs(others_k - amplitudes.T @ modes_k).max() < 1e-3
    assert amplitudes.std() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("ripple_k", "most_calls"), [(0.0, 50), (0.1, 1000)])
def test_channels_are_interpolated_only_where_that_is_right(ripple_k, most_calls):
    def spectrum_k(frequency_mhz):
        return 5000 * (frequency_mhz / 50) ** -2.5 + ripple_k * abs(np.sin(frequency_mhz / 2))

    frequencies_mhz = np.linspace(50, 100, 3000)
    first = first_channels(frequencies_mhz, may_ripple=ripple_k > 0)
    at_nodes_k, to_channels = sampled_channels(spectrum_k, frequencies_mhz, 5e-4, first, index=-2.0)
    assert_allclose(to_channels @ at_nodes_k, spectrum_k(frequencies_mhz), rtol=0, atol=1e-3)
    assert len(at_nodes_k) < most_calls


def test_two_narrow_bands_far_apart_are_interpolated():
    frequencies_mhz = np.r_[np.linspace(50, 50.1, 40), np.linspace(1000, 1001, 40)]
    first = first_channels(frequencies_mhz, may_ripple=False)
    at_nodes, to_channels = sampled_channels(np.sqrt, frequencies_mhz, 1e-6, first, index=-2.5)
    assert_allclose(to_channels @ at_nodes, np.sqrt(frequencies_mhz), rtol=0, atol=1e-5)


def test_keys_that_cannot_be_predicted_are_named(model):
    with pytest.raises(InputError, match="`scale_per_channel` cannot be predicted"):
        observe(model, dipole(scale_sigma=0.01, scale_per_channel=True))
    with pytest.raises(InputError, match="beam: at_mhz"):
        observe(model, dipole(beam={"fwhm_deg": {50: 60, 100: 30}, "at_mhz": 150}))
    with pytest.warns(UserWarning, match="`correlated_error_fraction` is left out"):
        observe(model, dipole(correlated_error_fraction=0.003))
