"""config.yaml and what is laid over it."""

from pathlib import Path

import numpy as np
import pytest

from fitting import example, vary
from skyrecal.errors import InputError
from skyrecal.simulate.scenario import Scenario
from skyrecal.studies.paper.catalogue import FIGURES
from skyrecal.studies.pipeline.config import load_config
from skyrecal.studies.pipeline.costs import fit_memory_mb, fit_minutes
from skyrecal.studies.pipeline.layers import merge_layers
from skyrecal.studies.pipeline.user_files import inspect_analyses

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(*files, **overrides):
    return load_config(merge_layers(ROOT / "config.yaml", files, overrides))


def test_the_defaults_are_the_papers_study():
    config = load()
    assert list(config.scenarios) == ["STD", "LXNOISE", "HXNOISE", "LHNOISE", "CHNOISE", "MASKED", "VARBETA"]
    assert config.survey_of("STD") == Scenario().model_dump()
    assert len(config.runs) == 21
    assert [run[:2] for run in config.runs if run.method == "gibbs"] == [(name, "paper") for name in config.scenarios]


def test_the_papers_chain_keeps_its_length_and_its_plain_sweep():
    config = load(fits={"total_draws": 200, "warmup": 5})
    assert {config.length_of(run) for run in config.runs} == {(4, 50)}
    assert not any("joint_move" in config.sampler_of(run) for run in config.runs)
    assert [run.scenario for run in config.paper_sampler_runs] == list(config.scenarios)
    plain = {"method": "gibbs", "seed": 1, "chains": 1, "draws": 1000, "warmup": 100, "joint_move": False}
    assert all(config.sampler_of(run) == plain for run in config.paper_sampler_runs)


def test_command_line_strings_are_understood():
    config = load(
        fits={"maximum_only": "false", "chains": "2", "gain_prior_sigma": "1e-2"},
        survey={"reference_nside": "16"},
        scenarios={"MASKED": {"min_declination_deg": "null"}, "WIDE": {"fwhm_deg": "60"}},
        jobs={"split_chains": "true"},
    )
    assert (config.fits.maximum_only, config.fits.chains, config.fits.gain_prior_sigma) == (False, 2, 0.01)
    assert config.jobs.split_chains is True
    assert config.scenarios["MASKED"].min_declination_deg is None
    assert (config.scenarios["WIDE"].fwhm_deg, config.scenarios["WIDE"].reference_nside) == (60, 16)
    assert len(config.scenarios) == 8


def test_layers_apply_in_order_and_a_list_picks_scenarios():
    Path("config.yaml").write_text("nside: 32\nseed: 5\nscenarios:\n  STD:\n  OWN: {fwhm_deg: 20}\n")
    Path("more.yaml").write_text("seed: 6\nscenarios: {MORE: {reference_noise_k: 1e-3}}\n")
    assert list(load().scenarios) == ["STD", "OWN"]
    config = load("more.yaml", nside=16, scenarios=["OWN", "MORE", "MASKED"])
    assert (config.nside, config.seed, list(config.scenarios)) == (16, 6, ["OWN", "MORE", "MASKED"])
    assert config.scenarios["MORE"].reference_noise_k == 0.001
    assert config.scenarios["MASKED"].min_declination_deg == -60
    assert load(scenarios=[]).runs == []


def test_a_number_of_channels_or_their_spacing_replaces_the_other():
    own = {"FEW": {"channels": "3"}, "WIDER": {"last_mhz": 240}, "SPACED": {"channel_mhz": 50}}
    own["ONE"] = {"channels": 1, "last_mhz": 50}
    config = load(survey={"channels": 20}, scenarios=own)
    in_a_job = {name: Scenario(**config.survey_of(name)) for name in ("STD", *own)}
    assert in_a_job["STD"].frequencies_mhz == pytest.approx(np.linspace(50, 150, 20))
    assert in_a_job["FEW"].frequencies_mhz == in_a_job["SPACED"].frequencies_mhz == [50, 100, 150]
    assert (in_a_job["WIDER"].channel_mhz, in_a_job["ONE"].frequencies_mhz) == (10, [50])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"nsid": 16}, "unknown key 'nsid'; did you mean 'nside'"),
        ({"nside": 48}, "nside: must be a power of two"),
        ({"nside": 1024}, "nside: .*512"),
        ({"seed": -1}, "seed"),
        *[({"results": name}, "results: expected a folder") for name in (None, " ", True, ["a"], "a{b}", "<a>")],
        ({"results": "a/.."}, "results: .* holds the working folder"),
        ({"results": f"{__file__}/below"}, "results: .*py is not a folder"),
        ({"sky": "gsm2008"}, "sky: 'gsm2008' is not"),
        ({"fits": {"chains": "many"}}, "fits.chains"),
        ({"fits": {"priors": ["flat"]}}, r"fits.priors\[0\]"),
        ({"survey": {"target_noise_k": "-1"}}, "survey.target_noise_k[^\n]*$"),
        ({"survey": {"last_mhz": 40}}, "survey: last_mhz is below"),
        ({"survey": {"channel_mhz": 1e-6}}, "limit is 400"),
        ({"survey": {"channels": 0}}, "survey.channels: .* 1"),
        ({"survey": {"channels": 1}}, "survey: channels include both ends"),
        ({"survey": {"channels": 3, "last_mhz": 50}}, "survey: channels include both ends"),
        ({"scenarios": {"NEW": {"channels": 3, "channel_mhz": 5}}}, "NEW.channel_mhz: give this or `channels`, not"),
        ({"scenarios": {"NEW": {"fwhm": 3}}}, "scenarios.NEW: unknown key 'fwhm'"),
        ({"scenarios": {"NEW": 3}}, "scenarios.NEW"),
        ({"scenarios": {"../up": {}}}, "scenarios.*up"),
        ({"scenarios": ["STD", "NONE"]}, "'NONE' is not one of STD"),
        ({"scenarios": 3}, "scenarios: expected a list"),
        ({"zones": {"spectral": 4}}, "scenarios.VARBETA.zone_indices needs 4"),
        ({"nside": 8, "survey": {"reference_nside": 16}}, "reference_nside is above nside"),
        ({"analyses": {"a/b": "x.yaml"}}, "analyses.*a/b"),
        ({"benchmark": {"against": "fb5ad3a"}}, "benchmark: `against` has been removed, so delete it"),
        ({"scenarios": {"STD": {"gibbs_length": 8}}}, "scenarios.STD: `gibbs_length` has been removed, so delete it"),
    ],
)
def test_a_bad_setting_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        load(**overrides)


@pytest.mark.parametrize(("given", "folder"), [("./a b/", "a b"), (2, "2"), ("~/runs", str(Path.home() / "runs"))])
def test_the_results_folder_is_spelled_as_snakemake_needs_it(given, folder):
    assert load(results=given).results == folder


def test_a_missing_analysis_is_named():
    with pytest.raises(InputError, match=r"analyses.mine: .*gone.yaml"):
        inspect_analyses({"mine": "gone.yaml"})


@pytest.mark.parametrize(
    ("sampler", "jobs"),
    [({"method": "gibbs"}, 3), ({"method": "gibbs", "maximum_only": True}, 0), ({"method": "collapsed"}, 0)],
)
def test_only_the_chains_of_gibbs_can_be_jobs(sampler, jobs, tmp_path):
    analysis = vary(example(tmp_path / "data"), "varied.yaml", sampler=sampler | {"chains": 3})
    assert inspect_analyses({"mine": str(analysis)})["mine"].chains == jobs


def test_figures_without_their_scenario_or_draws_say_why():
    listed = load(scenarios=["STD"]).scenarios
    skipped = {name[:2]: reason for name, figure in FIGURES.items() if (reason := figure.obstacle(listed, False))}
    assert skipped == {"09": "need MASKED"} | dict.fromkeys(("01", "10", "11", "12"), "need VARBETA")
    assert "maximum_only" in FIGURES["02_sky_maps"].obstacle(listed, True)


@pytest.mark.parametrize(
    ("scenarios", "subfolders"),
    [
        ({}, [""]),
        ({"OWN": {}}, ["", "/OWN"]),
        ({"OWN": {"also_maps": "false"}, "MASKED": {"also_maps": "true"}}, ["", "/MASKED"]),
        (["LXNOISE", "VARBETA"], ["/LXNOISE", "/VARBETA"]),
    ],
)
def test_which_scenarios_get_figures_2_to_6(scenarios, subfolders):
    config = load(scenarios=scenarios)
    for name, figure in FIGURES.items():
        drawn = figure.subfolders(config.scenarios, False, config.mapped_scenarios)
        assert drawn == subfolders if "02" <= name < "07" else drawn in ([], [""])
    assert not FIGURES["02_sky_maps"].subfolders(config.scenarios, True, config.mapped_scenarios)


def test_every_figure_has_a_caption():
    assert {path.stem for path in (ROOT / "workflow/report/figures").glob("*.rst")} == set(FIGURES)


@pytest.mark.parametrize("cost", [fit_memory_mb, fit_minutes])
def test_a_fit_asks_for_more_at_a_higher_nside_and_on_a_retry(cost):
    amount = cost(Scenario(), "gibbs", 1000)
    assert amount.at(64, 1) < amount.at(512, 1) < amount.at(512, 2)
