"""The page for 21 cm users, on the real EDGES files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import skyrecal
from skyrecal.analysis.instrument_settings import load_instrument
from skyrecal.simulate.observe import drift_scan
from skyrecal.simulate.templates import gsm2016
from skyrecal.sky.spectra import cmb_k

PAGE = (Path(__file__).parents[2] / "docs/radiometer.md").read_text(encoding="utf-8")
(ANALYSIS,) = re.findall(r"(?s)```yaml\n(.*?)```", PAGE)
(PROGRAM,) = re.findall(r"(?s)```python\n(.*?)```", PAGE)
NIGHTS = {"file": "edges_h2_nightly.gsh5", "lst_h": 5.8, "lst_width_h": 12, "noise_k": 0.3, "average": {"lst_h": 24}}


def write_analysis(shared_data, folder, nightly=False):
    settings = yaml.safe_load(ANALYSIS) | {"sampler": {"chains": 2, "draws": 300}}
    (reference,) = settings["references"]
    reference["drift_scan"] = dict(NIGHTS) if nightly else reference["drift_scan"]
    for entry in (reference["beam"], reference["drift_scan"]):
        entry["file"] = str(shared_data / "edges" / entry["file"])
    (folder / "edges.yaml").write_text(yaml.safe_dump(settings))
    return reference


@pytest.mark.parametrize("nightly", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_real_spectrum_with_a_free_scale_does_not_calibrate_the_sky(shared_data, tmp_path, nightly):
    write_analysis(shared_data, tmp_path, nightly)
    summary = skyrecal.fit(tmp_path / "edges.yaml", tmp_path / "fit", plots=False)
    monopole = pd.read_csv(tmp_path / "fit/monopole.csv")
    covariance = pd.read_csv(tmp_path / "fit/monopole_covariance.csv")["covariance_k2"].to_numpy().reshape(123, 123)
    assert summary["trusted"] and summary["chi_square"]["EDGES"]["n_data"] == 123
    assert summary["whole_map"]["scale"]["sd"] > 0.95 * summary["whole_map_before"]["scale"]["sd"]
    assert summary["effects"]["reference_scale"]["EDGES"]["sd"] > 0.01
    assert np.allclose(covariance.diagonal(), monopole["sigma_k"] ** 2)
    assert len(pd.read_csv(tmp_path / "fit/outliers.csv")) < 5


def test_the_worked_trough_gives_what_the_page_says(shared_data, tmp_path, monkeypatch):
    write_analysis(shared_data, tmp_path)
    monkeypatch.chdir(tmp_path)
    found = {}
    exec(PROGRAM, found)
    assert "a depth of {depth_k:.2f} ± {sigma_k:.2f} K".format(**found) in PAGE
    quoted = re.search(r"χ² is (\d+) without the trough and (\d+) with it", PAGE).groups()
    assert [found["without"], found["with_it"]] == pytest.approx(list(map(int, quoted)), abs=2)


@pytest.mark.slow
def test_skies_of_another_model_leave_no_trough_beside_the_modes(shared_data, tmp_path):
    beam = {key: own for key, own in write_analysis(shared_data, tmp_path)["beam"].items() if key != "at_mhz"}
    plan = {"frequency_range_mhz": [50, 100], "channel_width_mhz": 1, "lst_step_h": 2}
    instrument = {"includes_cmb": True, "latitude_deg": -26.7, "beam": beam, "plan": plan}
    seen = skyrecal.observe(skyrecal.radio_sky(), instrument, 1000)
    mhz, lst_h = seen["frequency_mhz"].values, seen["lst_h"].values

    other = gsm2016(shared_data / "gsm2016/lowres_maps.txt", shared_data / "gsm2016/spectra.txt")
    x, logarithm = np.log(mhz / 75), np.log([other(own) - cmb_k(own) for own in mhz])
    skies_k = np.stack([np.exp(np.vander(x, n + 1) @ np.polyfit(x, logarithm, n)) for n in (1, 2, 3)], axis=1)
    table = load_instrument(instrument)[0].beam
    scans_k = [drift_scan(skies_k[n], "G", table, own, -26.7, lst_h) + cmb_k(own) for n, own in enumerate(mhz)]
    left_k = (np.transpose(scans_k) - seen["temperature_k"].values).reshape(3, -1)

    covariance_k2 = np.cov(seen["draws_k"].values.reshape(1000, -1).T) + 0.02**2 * np.eye(left_k.shape[1])
    edge = 4 * (mhz - 78) ** 2 / 19**2 * np.log(-np.log((1 + np.exp(-7)) / 2) / 7)
    trough = np.tile(-np.expm1(-7 * np.exp(edge)) / np.expm1(-7), len(lst_h))
    weights = np.linalg.solve(covariance_k2, trough)
    sigma_k = (weights @ trough) ** -0.5
    assert sigma_k < 0.03 and np.all(abs(sigma_k**2 * left_k @ weights) < 3 * sigma_k)
