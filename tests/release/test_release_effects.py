"""The effects and the commands of release 0.1.0 give its results.

A stored fit gives the same values. A new fit agrees to within Monte Carlo error, or under `smooth` its own errors.
"""

import json
import shutil

import effect_records
import numpy as np
import pytest
from effect_inputs import CHECK_CASES, EFFECT_CASES, FORECAST_CASES, write_network
from effect_records import record_check, record_effects, record_forecast, use_stored_fit
from release_records import STORED_0_1_0, too_far

RESULTS = json.loads((STORED_0_1_0 / "results.json").read_text())


def assert_agrees(record, name, case):
    assert too_far(record, RESULTS[name], model=case[0]) == {}
    assert set(RESULTS[name]["outputs"]) - set(record["outputs"]) == set()


def test_a_stored_fit_with_every_effect_gives_the_same_values(tmp_path):
    folder = shutil.copytree(STORED_0_1_0 / "folder", tmp_path / "folder")
    values = use_stored_fit(folder / "fit", tmp_path / "predicted")
    with np.load(STORED_0_1_0 / "folder_values.npz") as stored:
        assert set(stored) <= set(values)
        for name in stored:
            np.testing.assert_allclose(values[name], stored[name], rtol=1e-4, err_msg=name)


@pytest.mark.parametrize("name", EFFECT_CASES)
def test_a_fit_and_its_predictions_are_the_release_s(name, tmp_path):
    case = EFFECT_CASES[name]
    record = record_effects(tmp_path, case)
    assert_agrees(record, f"fit {name}", case)
    assert record["warnings"] == []
    # A chain that hardly moves would widen its own tolerance.
    assert record["quantities"]["gain"]["samples"] > 200


@pytest.mark.parametrize("name", CHECK_CASES)
def test_a_check_is_the_release_s(name, tmp_path):
    case = CHECK_CASES[name]
    assert_agrees(record_check(tmp_path, case), f"check {name}", case)


@pytest.mark.parametrize("name", FORECAST_CASES)
def test_a_forecast_is_the_release_s(name, tmp_path):
    case = FORECAST_CASES[name]
    assert_agrees(record_forecast(tmp_path, case), f"forecast {name}", case)


def test_a_wrong_prior_of_an_effect_is_caught(tmp_path, monkeypatch):
    def with_narrower_pointing(*arguments, **options):
        analysis = write_network(*arguments, **options)
        analysis.write_text(analysis.read_text().replace('"pointing_sigma_deg": 0.5', '"pointing_sigma_deg": 0.35'))
        return analysis

    monkeypatch.setattr(effect_records, "write_network", with_narrower_pointing)
    record = record_effects(tmp_path, EFFECT_CASES["fixed_beams"])
    assert {"beam_pointing_deg", "log evidence"} <= set(too_far(record, RESULTS["fit fixed_beams"], "fixed"))


@pytest.mark.parametrize(
    ("shift", "factor", "caught"),
    [(0.9, 1.2, set()), (1.1, 1.0, {"gain"}), (0.0, 1.4, {"gain sd"}), (0.0, 0.7, {"gain sd"})],
)
def test_smooth_may_move_by_its_error_and_no_further(shift, factor, caught):
    then = RESULTS["fit smooth_sky"]
    gain = then["quantities"]["gain"]
    sd = np.array(gain["sd"])
    moved = gain | {"mean": gain["mean"] + shift * sd, "sd": factor * sd}
    records = [then | {"quantities": {"gain": one}} for one in (moved, gain)]
    assert set(too_far(*records, "smooth")) == caught
