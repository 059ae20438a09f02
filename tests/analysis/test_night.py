"""Fits with no `target`: instruments on top of a stored sky. The scans are direct sums over the sky's pixels."""

import json
from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure

import skyrecal
import surveys
from skyrecal.cli import main
from skyrecal.figures.check import draw_ratios
from skyrecal.forward.model import ForwardModel
from skyrecal.products.correction import Correction
from skyrecal.simulate.analysis_files import write_analysis, write_references
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.observe import drift_scan
from skyrecal.simulate.ordinary import minimal_settings, ordinary_mock, site
from skyrecal.simulate.skies import without_cmb
from skyrecal.simulate.templates import load_templates
from skyrecal.sky.beams import GaussianBeam

pytestmark = pytest.mark.filterwarnings("ignore:.*is not held by data")
CHANNELS_MHZ = (60.0, 90.0)
STATED = {"ideal": True, "scale_sigma": 0.01}


@cache
def true_sky_k(frequency_mhz):
    return hp.ud_grade(next(skyrecal.radio_sky().draws(frequency_mhz, 1, seed=7)), 32)


def scan(name, latitude_deg, *, scale=1.0, late_h=0.0):
    seen = surveys.noiseless_scan(true_sky_k, GaussianBeam(50.0), latitude_deg, CHANNELS_MHZ, n_lst=24, noise_k=2.0)
    seen = surveys.with_noise(seen, np.random.default_rng(round(abs(latitude_deg))), scale=scale)
    return replace(seen, name=name, data=replace(seen.data, lst_h=(seen.data.lst_h + late_h) % 24))


def written(folder, scans, keys=STATED, **settings):
    folder.mkdir()
    entries = [entry | keys for entry in minimal_settings(scans)["references"]]
    return write_references(folder, scans, {"references": entries, "sampler": {"chains": 1, "draws": 400}} | settings)


def fitted(folder, scans, keys=STATED, **settings):
    summary = skyrecal.fit(written(folder, scans, keys, **settings), folder / "fit", plots=False)
    return summary, skyrecal.open_sky_model(folder / "fit")


def through_beam(sky, latitude_deg, frequency_mhz=75.0):
    """The mean and the error at some LSTs."""
    instrument = {"includes_cmb": False, "latitude_deg": latitude_deg, "beam": {"fwhm_deg": 50}}
    seen = skyrecal.observe(sky, instrument | {"plan": {"frequencies_mhz": [frequency_mhz], "lst_step_h": 3}}, 600)
    return seen["temperature_k"].to_numpy().ravel(), seen["sigma_k"].to_numpy().ravel()


@pytest.fixture(scope="module")
def north(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights") / "north"
    return folder, *fitted(folder, [scan("north", 40.0)])


def test_a_night_that_agrees_sharpens_the_sky_about_the_truth(north):
    _, summary, sky = north
    assert summary["trusted"] and summary["added"] == ["north"] and summary["agreement"]["north"]["agrees"]
    assert sky.about["references"].endswith("; north")
    (mean_k, sigma_k), (_, before_k) = (through_beam(own, 40.0) for own in (sky, skyrecal.radio_sky()))
    true_k = drift_scan(true_sky_k(75.0), "G", GaussianBeam(50.0), 75.0, 40.0, np.arange(0.0, 24, 3))
    assert np.all(sigma_k < 0.6 * before_k) and np.all(abs(mean_k - true_k) < 3 * sigma_k)
    told = summary["agreement"]["north"]
    assert told["sky_sd_after"] == pytest.approx(np.mean(sigma_k / mean_k), rel=0.25)
    assert told["sky_sd_before"] == pytest.approx(np.mean(before_k / mean_k), rel=0.25)


def test_two_nights_in_turn_give_what_they_give_together(north, tmp_path):
    _, in_turn = fitted(tmp_path / "next", [scan("south", -20.0)], sky=str(north[0] / "fit"))
    _, together = fitted(tmp_path / "both", [scan("north", 40.0), scan("south", -20.0)])
    (first_k, first_sigma_k), (second_k, second_sigma_k) = (through_beam(own, 10.0) for own in (in_turn, together))
    assert np.all(abs(first_k - second_k) < 0.3 * second_sigma_k)
    assert np.allclose(first_sigma_k, second_sigma_k, rtol=0.15)


def test_the_same_data_are_not_added_twice(north, tmp_path):
    with pytest.raises(skyrecal.InputError, match="would count twice"):
        fitted(tmp_path / "again", [scan("renamed", 40.0)], sky=str(north[0] / "fit/sky_model.nc"))


def test_an_instrument_that_reads_high_is_named_and_measured_and_leaves_the_sky_alone(tmp_path, capsys):
    analysis = written(tmp_path / "high", [scan("dipole", -27.0, scale=1.1)], {})
    assert main(["fit", str(analysis), "--out", str(tmp_path / "fit")]) == 0
    printed = capsys.readouterr()
    assert "dipole: NO" in printed.out and "dipole disagrees with the sky" in printed.err
    summary = json.loads((tmp_path / "fit/summary.json").read_text())
    assert not summary["trusted"] and summary["added"] == []
    scale = summary["effects"]["reference_scale"]["dipole"]
    assert abs(scale["mean"] - 1.1) < 3 * scale["sd"] < 0.09
    assert np.array_equal(skyrecal.open_sky_model(tmp_path / "fit").generate(75), skyrecal.radio_sky().generate(75))
    assert (tmp_path / "fit/plots/night.png").is_file()


def test_a_wrong_clock_is_left_out_and_the_other_instrument_is_added(north, tmp_path):
    summary, sky = fitted(tmp_path / "two", [scan("late", -27.0, late_h=2.0), scan("north", 40.0)])
    assert {name: own["agrees"] for name, own in summary["agreement"].items()} == {"late": False, "north": True}
    assert not summary["trusted"] and summary["added"] == ["north"]
    assert np.allclose(sky.generate(75), north[2].generate(75), rtol=1e-5)


def test_a_fit_that_diverges_ends_with_a_message_and_keeps_the_old_results(north, monkeypatch, capsys):
    monkeypatch.setattr(ForwardModel, "residuals", lambda *_: np.linalg.cholesky(-np.eye(2)))
    before = (north[0] / "fit/summary.json").read_bytes()
    assert main(["fit", str(north[0] / "analysis.yaml"), "--out", str(north[0] / "fit")]) == 2
    assert "analysis.yaml: the fit diverged" in capsys.readouterr().err
    assert (north[0] / "fit/summary.json").read_bytes() == before


def test_a_lone_spectrum_is_drawn_against_frequency():
    rows = {"frequency_mhz": [70, 50, 60, 80], "data_k": [99.0, 101, 100, 98], "lst_h": 6.0, "prediction_k": 100.0}
    axes = Figure().subplots()
    draw_ratios(axes, pd.DataFrame(rows | {"prediction_sigma_k": 50.0, "noise_k": 0.1}))
    assert np.allclose(axes.lines[0].get_xydata(), [[50, 1], [60, 0], [70, -1], [80, -2]])
    assert max(axes.get_ylim()) < 10


def test_a_forecast_says_what_the_fit_then_gives(north, tmp_path):
    folder, summary, _ = north
    (entry,) = yaml.safe_load((folder / "analysis.yaml").read_text())["references"]
    del entry["drift_scan"]
    entry["plan"] = {"frequencies_mhz": list(CHANNELS_MHZ), "lst_step_h": 1, "noise_k": 2.0}
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump({"references": [entry]}))
    assert main(["forecast", str(tmp_path / "plan.yaml"), "--out", str(tmp_path / "forecast")]) == 0
    forecast = hp.ud_grade(hp.read_map(tmp_path / "forecast/forecast.fits"), 32)
    scale, _, scale_sigma = hp.read_map(folder / "fit/correction.fits", (0, 1, 2))
    before = Correction.of(skyrecal.radio_sky().terms)
    variance = np.mean((before.scale_sigma / before.scale) ** 2)
    assert variance - np.mean(forecast**2) == pytest.approx(variance - np.mean((scale_sigma / scale) ** 2), rel=0.2)


def test_one_instrument_can_be_checked(north, tmp_path):
    assert main(["check", str(north[0] / "analysis.yaml"), "--out", str(tmp_path)]) == 0
    (level,) = pd.read_csv(tmp_path / "leave_one_out.csv")["level"]
    assert level == pytest.approx(north[1]["agreement"]["north"]["level"])


def test_correct_applies_the_new_calibration(north, shared_data, tmp_path):
    survey = shared_data / "sky/haslam408_nside256.fits"
    for name, flags in (("old", []), ("new", ["--sky", str(north[0] / "fit")])):
        assert main(["correct", str(survey), "--nside", "32", "--out", str(tmp_path / name), *flags]) == 0
    old_k, new_k = (hp.read_map(tmp_path / name) for name in ("old", "new"))
    scale, zero_k = hp.read_map(north[0] / "fit/correction.fits", (0, 1))
    expected_k = scale * hp.ud_grade(hp.read_map(survey), 32) + zero_k
    assert np.median(abs(new_k / expected_k - 1)) < 0.002 < np.median(abs(new_k / old_k - 1))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"gain": {"zones": "single"}}, "`gain` needs a `target`"),
        ({"spectrum": {"index": -2.7}}, "`spectrum.index` needs a `target`"),
        ({"sampler": {"method": "gibbs"}}, "`sampler.method` needs a `target`"),
        ({"target": None}, "is empty"),
        ({"sky": "absent"}, "absent/sky_model.nc"),
    ],
)
def test_keys_that_cannot_apply_are_refused(tmp_path, settings, said):
    with pytest.raises(skyrecal.InputError, match=said):
        fitted(tmp_path / "night", [scan("north", 40.0)], **settings)


def test_a_night_has_no_target_to_draw(north):
    with pytest.raises(skyrecal.InputError, match="predict --draws"):
        skyrecal.draw_skies(north[0] / "fit", 1)


@pytest.mark.slow
def test_a_site_added_to_a_fit_of_a_target_claims_no_more_than_the_joint_fit(tmp_path):
    """That fit's modes leave out much of what its few sites do not see. So the update learns less than it might."""
    sites = [site(f"site {at}", at, (60, 100, 160)) for at in (-50, -10, 30, 55)]
    mock = ordinary_mock(sites, without_cmb(builtin_sky(32)), load_templates(32), np.random.default_rng(0))
    skies = {}
    for name, count in (("joint", 4), ("without", 3)):
        (folder := tmp_path / name).mkdir()
        problem = replace(mock.problem, references=mock.problem.references[:count])
        analysis = write_analysis(folder, problem, minimal_settings(sites[:count]))
        assert skyrecal.fit(analysis, folder / "fit", plots=False)["trusted"]
        skies[name] = skyrecal.open_sky_model(folder / "fit")
    summary, added = fitted(tmp_path / "added", mock.problem.references[3:], {}, sky=str(tmp_path / "without/fit"))
    assert summary["trusted"]
    (joint_k, sigma_k), (added_k, added_sigma_k), (_, before_k) = (
        through_beam(own, 55.0) for own in (skies["joint"], added, skies["without"])
    )
    assert np.all(abs(added_k - joint_k) < added_sigma_k)
    assert np.all((0.9 * sigma_k < added_sigma_k) & (added_sigma_k < 0.7 * before_k))


def test_a_map_little_wider_than_the_sky_is_not_smoothed_twice(tmp_path):
    """The sky has 3 degrees already, so a map at 5 degrees is that sky through 4 more."""
    sky_k = hp.ud_grade(hp.smoothing(skyrecal.radio_sky().generate(150), np.radians(4)), 32)
    hp.write_map(tmp_path / "map.fits", sky_k, coord="G", column_units="K", dtype=float)
    maps = [{"file": "map.fits", "frequency_mhz": 150, "noise_k": 1}]
    survey = {"name": "survey", "includes_cmb": False, "beam": {"fwhm_deg": 5}, "maps": maps}
    (tmp_path / "analysis.yaml").write_text(yaml.safe_dump({"references": [survey]}))
    summary = skyrecal.fit(tmp_path / "analysis.yaml", tmp_path / "fit", plots=False)
    assert summary["added"] == ["survey"]
    assert summary["agreement"]["survey"]["level"] == pytest.approx(1, abs=0.01)
    assert abs(summary["effects"]["beam_stretch"]["survey"]["mean"]) < 0.05
