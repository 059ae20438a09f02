"""Fits give the results of release 8e47dfa, to within Monte Carlo error, or under `smooth` their own errors."""

import json

import pytest
from release_inputs import CASES, write_inputs
from release_records import STORED, record_fit, too_far

import skyrecal

RESULTS = json.loads((STORED / "results.json").read_text())


def refit(folder, case, **options):
    skyrecal.fit(write_inputs(folder, case, **options), folder / "fit", threads=1, plots=False)
    return record_fit(folder / "fit")


def moved(record, name):
    return too_far(record, RESULTS[name], CASES[name]["spectrum"]["model"])


@pytest.mark.parametrize("name", CASES)
def test_a_fit_gives_the_release_s_results(name, tmp_path):
    record = refit(tmp_path, CASES[name])
    assert moved(record, name) == {}
    assert len(record["warnings"]) <= len(RESULTS[name]["warnings"]), record["warnings"]
    # A chain that hardly moves would widen its own tolerance.
    assert record["maximum_only"] or record["quantities"]["gain"]["samples"] > 50


@pytest.mark.parametrize(("name", "scale"), [("fixed_maps", 1.002), ("maximum_fixed", 1.0001)])
def test_a_small_error_in_the_gains_is_caught(name, scale, tmp_path):
    assert {"gain", "GAIN"} <= set(moved(refit(tmp_path, CASES[name], target_scale=scale), name))


def test_wrong_error_bars_and_a_wrong_evidence_are_caught(tmp_path):
    other_priors = {"reference": {"scale_sigma": 0.005}, "gain": {"prior_sigma": 0.11}}
    record = refit(tmp_path, CASES["fixed_maps"] | other_priors)
    assert {"gain sd", "GAIN sd", "drawn skies sd", "log evidence"} <= set(moved(record, "fixed_maps"))
