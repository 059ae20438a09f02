"""Faults that the analysis file does not mention. An ideal fit of each is far off, and the default fit is not."""

import json
import resource
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skyrecal
import surveys
from fitting import command
from skyrecal.analysis.report import describe_fit
from skyrecal.data.problem import GainModel, Problem, Reference, ReferenceMap
from skyrecal.simulate import observe
from skyrecal.simulate.analysis_files import write_analysis
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.emission import random_spectra
from skyrecal.simulate.faults import faulty_mock
from skyrecal.simulate.ordinary import CHANNELS_MHZ, SITE_LATITUDES_DEG, minimal_settings, noise_k, perfect_target, site
from skyrecal.simulate.skies import without_cmb
from skyrecal.sky.beams import GaussianBeam, TiltedBeam
from skyrecal.sky.site import Ground, Ionosphere

NSIDE = 16
SKY_K = without_cmb(builtin_sky(NSIDE))
SHORT = {"sampler": {"chains": 2, "draws": 300}}


def sites(latitudes_deg, channels_mhz=CHANNELS_MHZ[::2], **faults):
    return [replace(site(f"site {at:g}", at, channels_mhz), **faults) for at in latitudes_deg]


def fitted(folder, references, true_gain=1.0, **sections):
    """The summaries of an ideal and of a default fit, of a survey with this one gain and no offset."""
    rng = np.random.default_rng(1)
    exact = GainModel(surveys.zones_of(np.zeros(len(SKY_K), int)), prior_sigma=1e-9)
    layout = Problem(perfect_target(SKY_K), tuple(references), exact)
    mock = faulty_mock(
        layout, rng, spectra=random_spectra, noises=[noise_k] * len(references), gain_factor=true_gain
    ).problem
    summaries = []
    for ideal in (True, False):
        settings = minimal_settings(references) | SHORT | sections | {"ideal": ideal}
        summaries.append(skyrecal.fit(write_analysis(folder, mock, settings), folder / str(ideal), plots=False))
    return summaries


def sigmas_off(summary, name, truth):
    return abs(summary["whole_map"][name]["mean"] - truth) / summary["whole_map"][name]["sd"]


def test_one_site_does_not_pin_the_mean_gain_to_its_prior(tmp_path):
    ideal, usual = fitted(tmp_path, sites([-26.7]), true_gain=1.1)
    assert sigmas_off(ideal, "gain", 1.1) > 4
    assert "The mean gain is mostly its prior" in describe_fit(ideal) and "gain" in ideal["mostly_prior"]
    assert usual["trusted"] and sigmas_off(usual, "gain", 1.1) < 2.5
    assert not any("fewer zones" in text for summary in (ideal, usual) for text in summary["warnings"])


@pytest.mark.slow
def test_the_ground_does_not_pass_for_an_offset(tmp_path):
    ideal, usual = fitted(tmp_path, sites(SITE_LATITUDES_DEG, CHANNELS_MHZ, ground=Ground(0.005)))
    assert sigmas_off(ideal, "offset_k", 0) > 4
    assert usual["trusted"] and sigmas_off(usual, "offset_k", 0) < 2.5
    assert usual["mostly_prior"] == []


def test_mispointed_scans_at_the_survey_s_frequency_do_not_pass_for_gains(tmp_path):
    beam = TiltedBeam(GaussianBeam(35), 0.5, 60)
    _, usual = fitted(tmp_path, sites([-45, 0, 42.4], [408], beam=beam))
    ideal_off, usual_off = (
        pd.read_csv(tmp_path / name / "zones.csv").eval("abs(gain_mean - 1) / gain_sd").max()
        for name in ("True", "False")
    )
    assert ideal_off > 4 and usual_off < 3 and usual["trusted"]


def test_a_night_ionosphere_does_not_pass_for_the_gain_of_one_zone(tmp_path):
    ideal, usual = fitted(tmp_path, sites([-26.7, 42.4], ionosphere=Ionosphere(0.02)), gain={"zones": "single"})
    assert sigmas_off(ideal, "gain", 1) > 4
    assert usual["trusted"] and sigmas_off(usual, "gain", 1) < 2.5


@pytest.mark.parametrize("model", ["fixed", pytest.param("zones", marks=pytest.mark.slow)])
def test_a_smooth_spectrum_is_weighed_beside_a_map_with_a_15_degree_beam(tmp_path, model):
    rng = np.random.default_rng(1)
    sky_k = without_cmb(builtin_sky(64))
    seen_k = observe.convolved_map(surveys.spectrum_of(sky_k, -2.52)(150), 15, 4)
    reference = Reference("map", GaussianBeam(15), (ReferenceMap(rng.normal(seen_k), 1 + 0 * seen_k, 150),), False)
    mock = Problem(surveys.observe_target(sky_k, np.ones(len(sky_k)), rng), (reference,), None)
    entry = {"name": "map", "ideal": True, "includes_cmb": False, "beam": {"fwhm_deg": 15}}
    settings = {"references": [entry], "spectrum": {"model": model}, "sampler": {"maximum_only": True}}
    settings |= {"gain": {"zones": "single", "field_sigma": 0}, "offset": "none"}
    summary = skyrecal.fit(write_analysis(tmp_path, mock, settings), tmp_path / "fit", plots=False)
    assert "spectrum.model" in [own["key"] for own in summary["assumes"]]


@pytest.mark.slow
def test_sixty_sites_are_weighed_in_5_gb(tmp_path):
    rng = np.random.default_rng(1)
    sky_k = without_cmb(builtin_sky(32))
    spectrum = surveys.spectrum_of(sky_k, -2.52)
    scans = [
        replace(surveys.noiseless_scan(spectrum, GaussianBeam(35), at, CHANNELS_MHZ, n_lst=48), name=f"site {number}")
        for number, at in enumerate(np.linspace(-70, 70, 60).tolist())
    ]
    noisy = tuple(surveys.with_noise(scan, rng) for scan in scans)
    mock = Problem(surveys.observe_target(sky_k, np.ones(len(sky_k)), rng), noisy, None)
    entries = [entry | {"ideal": True} for entry in minimal_settings(scans)["references"]]
    analysis = write_analysis(tmp_path, mock, {"references": entries, "spectrum": "fixed"} | SHORT)

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (5 * 10**9,) * 2)

    done = command("fit", analysis, "--out", tmp_path / "fit", "--no-plots", "--threads", 1, preexec_fn=cap)
    assert done.returncode == 0, done.stderr
    assumes = json.loads((tmp_path / "fit/summary.json").read_text())["assumes"]
    assert {"ionosphere", "beam.sidelobe_sigma"} <= {own["key"] for own in assumes}
