"""The whole workflow on a small sky: a copy, run by `-s` from another folder, with spaces in both paths."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest

from fitting import example, vary
from skyrecal import open_posterior
from skyrecal.example import write_example

ROOT = Path(__file__).resolve().parents[2]
CONFIG = """
nside: 16
scenarios:
  STD: {also_gibbs: true}
  MASKED: {min_declination_deg: -60}
  VARBETA: {also_gibbs: true, zone_indices: [-2.5, -2.6, -2.7, -2.8, -2.9, -3.0]}
zones: {subzones: 4}
survey: {reference_nside: 4}
fits: {priors: [paper], total_draws: 200, chains: 2, warmup: 10}
analyses: {mine: "my {data}/analysis.yaml"}
"""


class Workflow:
    def __init__(self, base):
        self.source, self.folder = base / "the code", base / "my run"
        self.results = self.folder / "results"
        for name in ("workflow", "profiles", "envs"):
            shutil.copytree(ROOT / name, self.source / name)
        for name in ("Snakefile", "config.yaml"):
            shutil.copy(ROOT / name, self.source)
        self.folder.mkdir()
        (self.folder / "config.yaml").write_text(CONFIG)
        example(self.folder / "my {data}")

    def run(self, *arguments, status=0, folder=None):
        search_path = os.pathsep.join([str(self.source / "workflow/lib"), os.environ["PYTHONPATH"]])
        done = subprocess.run(
            [sys.executable, "-m", "snakemake", "-s", self.source / "Snakefile", "--cores=2", *arguments],
            cwd=folder or self.folder,
            env=os.environ | {"PYTHONPATH": search_path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == status, done.stdout[-6000:]
        return done.stdout

    def pending(self, *settings):
        """How many jobs of each rule would run."""
        text = self.run("--dry-run", *(["--config", *settings] if settings else []))
        return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", text, re.MULTILINE)}


@contextmanager
def edited(path):
    before, content = path.stat(), path.read_bytes()
    path.write_bytes(content + b"\n# an edit\n")
    try:
        yield
    finally:
        path.write_bytes(content)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.fixture(scope="module")
def workflow(tmp_path_factory):
    workflow = Workflow(tmp_path_factory.mktemp("workflow"))
    workflow.output = workflow.run()
    return workflow


@pytest.fixture(scope="module")
def recovery(workflow):
    return pd.read_csv(workflow.results / "tables/recovery.csv").set_index(["scenario", "prior", "method"]).sort_index()


@pytest.mark.parametrize("suffix", ["png", "pdf"])
def test_there_are_twelve_figures(workflow, suffix):
    files = sorted((workflow.results / "figures/paper").glob(f"*.{suffix}"))
    assert [file.name[:3] for file in files] == [f"{number:02d}_" for number in range(1, 13)]
    assert all(file.stat().st_size > 5000 for file in files)


def test_both_samplers_recover_the_gains(recovery):
    assert len(recovery) == 5
    assert (recovery["gain_median_abs_error"] < 0.017).all()  # half of what it is before correction
    assert recovery.loc["VARBETA", "gain_z_rms"].between(0.6, 1.4).all()  # where the paper's prior is true
    assert recovery["tau_index"].notna().tolist() == [key[0] == "VARBETA" for key in recovery.index]


def test_gibbs_forgets_the_indices_in_a_few_sweeps(recovery):
    """The plain sweep hardly moves them."""
    assert recovery.loc[("VARBETA", "paper", "gibbs"), "tau_index"] < 5


def test_the_tables_agree_with_the_files(workflow, recovery):
    fit = workflow.results / "fits/STD/paper-collapsed"
    draws = open_posterior(fit)["posterior"]["gain"].to_numpy().reshape(200, 28)
    gains = np.load(workflow.results / "truth/STD.npz")["gains"]
    error = draws.mean(axis=0) - gains
    error_k = hp.read_map(fit / "recalibrated.fits") - (hp.read_map(workflow.results / "sky/sky.fits") - 2.7152)
    row = recovery.loc["STD", "paper", "collapsed"]
    assert row["gain_median_abs_error"] == pytest.approx(np.median(np.abs(error)))
    assert row["gain_z_rms"] == pytest.approx(np.sqrt(np.mean(error**2 / draws.var(axis=0))), rel=0.01)
    assert row["sky_rms_error_k"] == pytest.approx(np.sqrt(np.mean(error_k**2)), rel=1e-3)

    quotes = pd.read_csv(workflow.results / "tables/paper_comparison.csv").set_index("quantity")
    ours = float(quotes.loc["largest gain error (%)", "ours_paper"])
    assert ours == pytest.approx(100 * np.abs(error / gains).max(), rel=0.01)
    assert quotes["ours_paper"].notna().all()


def test_an_analysis_gets_what_the_command_writes(workflow):
    folder = workflow.results / "analyses/mine"
    assert json.loads((folder / "summary.json").read_text())["converged"]
    assert (folder / "plots/gain.png").is_file()


def test_the_run_shows_its_progress_and_ends_with_what_it_found(workflow, recovery):
    progress, _, summary = workflow.output.partition("Mock surveys of a synthetic sky")
    jobs = re.findall(r"\d+/(\d+) done, starting (.*)", progress)
    assert len(jobs) == int(jobs[0][0])
    assert "fit_mock STD paper gibbs" in [job for _, job in jobs]
    assert len(workflow.output.splitlines()) < len(jobs) + 45
    assert re.search(rf"MASKED +{recovery.loc['MASKED', 'gain_median_abs_error'].item():.2%} .*\[1\]", summary)
    assert all(
        text in summary for text in ("[1] The paper's fixed-index prior", "results/figures/paper/", "mine: mean")
    )
    (log,) = sorted((workflow.folder / ".snakemake/log").iterdir())[:1]
    assert "rule fit_mock:" in log.read_text()


def test_the_verdict_on_a_bad_model_says_so(workflow):
    verdicts = pd.read_csv(workflow.results / "tables/verdicts.csv", index_col="fit")
    verdict, trusted = verdicts.loc["STD paper collapsed", ["verdict", "trusted"]]
    assert verdict.startswith("model does NOT fit")  # 200 draws leave its convergence to chance
    assert not trusted
    assert verdicts.loc["analysis mine", ["verdict", "trusted"]].tolist() == ["converged", True]


def test_a_changed_figure_or_analysis_reruns_only_itself(workflow):
    figure = workflow.source / "workflow/lib/skyrecal/studies/paper/figures/errors.py"
    with edited(figure), edited(workflow.folder / "my {data}/analysis.yaml"):
        assert set(workflow.pending()) == {
            "figure_04_sky_against_gain",
            "figure_07_noise_histograms",
            "figure_08_sky_against_gain_by_case",
            "fit_analysis",
            "verdicts",
            "provenance",
            "all",
            "total",
        }


def test_a_changed_sampler_reruns_the_fits_but_not_the_mocks(workflow):
    with edited(workflow.source / "workflow/lib/skyrecal/paper/chains.py"):
        jobs = workflow.pending()
    assert (jobs["fit_mock"], jobs["fit_analysis"]) == (5, 1)
    assert "mock" not in jobs


@pytest.mark.parametrize(
    ("settings", "mocks", "fits", "maps"),
    [
        (["fits={sky_prior_width: 0.2}"], 0, 5, 1),
        # These touch different fits, so one dry run counts them all: MASKED and NEW, every scale_free, and gibbs.
        (
            [
                "scenarios={MASKED: {min_declination_deg: -50}, NEW: {fwhm_deg: 40}}",
                "fits={priors: [paper, scale_free], gain_prior_sigma: 0.2, warmup: 20}",
            ],
            2,
            2 + 4 + 2,
            1 + 2,  # STD with the new prior, and NEW with both
        ),
    ],
    ids=["prior", "others"],
)
def test_a_changed_setting_reruns_only_what_depends_on_it(workflow, settings, mocks, fits, maps):
    jobs = workflow.pending(*settings)
    assert [jobs.get(rule, 0) for rule in ("mock", "fit_mock", "figure_02_sky_maps")] == [mocks, fits, maps]
    assert not {"sky", "zones", "fit_analysis"} & set(jobs)


@pytest.mark.slow
def test_the_papers_sampler_runs_on_every_scenario_and_leaves_the_other_fits(workflow):
    text = workflow.run("--dry-run", "paper_sampler")
    fits = re.findall(r"wildcards: scenario=(\w+), prior=(\w+), method=(\w+)", text)
    assert set(fits) == {(name, "paper", "gibbs_1000") for name in ("STD", "MASKED", "VARBETA")}
    assert "results/figures/paper_sampler/12_spectra.png" in text


def test_every_rule_keeps_to_the_results_folder(workflow):
    targets = ["all", "paper_sampler", "check", "predictions", "calibration", "benchmark", "radio_sky_speed"]
    text = workflow.run("--dry-run", *targets, "--config", "results=seed 2")
    paths = ", ".join(re.findall(r"^ +(?:output|log): (.*)", text, re.MULTILINE)).split(", ")
    assert {path.split("/")[0] for path in paths} == {"seed 2"}


def test_a_bad_setting_stops_before_any_job(workflow):
    text = workflow.run("--config", "fits={chians: 2}", status=2)
    assert "fits: unknown key 'chians'; did you mean 'chains'?" in text
    assert "Traceback" not in text


@pytest.mark.slow
def test_chains_as_separate_jobs_give_the_same_draws(workflow, tmp_path):
    for name in ("sky", "zones", "mocks", "truth"):
        shutil.copytree(workflow.results / name, tmp_path / "results" / name)
    (tmp_path / "config.yaml").write_text(CONFIG.replace("analyses:", "jobs: {split_chains: true}\n#"))
    path = "results/fits/STD/paper-gibbs/posterior.nc"
    jobs = workflow.run(path, path.replace("gibbs", "collapsed"), folder=tmp_path)
    assert re.findall(r"starting fit_mock_chain STD paper (\w+)", jobs) == ["gibbs", "gibbs"]
    split, whole = (open_posterior(folder / path)["posterior"] for folder in (tmp_path, workflow.folder))
    for name in ("gain", "sky_k"):
        np.testing.assert_array_equal(split[name], whole[name])


@pytest.mark.slow
def test_short_chains_and_a_subset_are_reported_in_a_folder_of_their_own(workflow, tmp_path):
    results = tmp_path / "seed 2"
    settings = ["nside=8", "scenarios=[LHNOISE]", "fits={total_draws: 2, chains: 2, priors: [scale_free]}"]
    text = workflow.run("--config", *settings, "survey={reference_nside: 2}", "results=seed 2", folder=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {".snakemake", "seed 2"}
    assert "seed 2/tables/" in text
    assert re.findall("Figures not drawn: (.*)", text) == [
        "01, 10, 11, 12. They need VARBETA.",
        "09. They need MASKED.",
    ]
    maps = (results / "figures/scale_free/LHNOISE").glob("*.png")
    assert sorted(path.name[:2] for path in maps) == ["02", "03", "04", "05", "06"]
    assert "2 draws are too few" in " ".join(text.split())  # such loose gains are drawn directly
    assert "fits.total_draws" in text
    assert "sampler.draws" not in text + (results / "tables/verdicts.csv").read_text()
    assert pd.read_csv(results / "tables/recovery.csv")["converged"].tolist() == [False]


@pytest.mark.slow
def test_predictions_come_from_an_analysis_and_its_instrument(workflow):
    keys = "{includes_cmb: true, latitude_deg: 0, beam: {fwhm_deg: 60}, plan: {frequencies_mhz: [60, 80]}}"
    (workflow.folder / "dish.yaml").write_text(keys)
    workflow.run("predictions", "--config", "predictions={instrument: dish.yaml}")
    written = {path.name for path in (workflow.results / "predictions/mine").iterdir()}
    assert {"sky_75mhz.fits", "sky.png", "instrument.csv", "instrument.png"} <= written


def test_a_second_run_has_nothing_to_do_and_its_report_holds_every_figure_and_needs_no_network(workflow):
    assert "Nothing to be done" in workflow.run("--report", "report.html", "--report-after-run")
    page = (workflow.folder / "report.html").read_text()
    assert all(f"<strong>Figure {number}." in page for number in range(1, 13))
    assert all(name in page for name in ("verdicts.html", "provenance.html", "recovery.csv", "gain.png"))
    assert not re.search(r"<(script|link)[^>]+(src|href)=[\"']?http", page)


@pytest.mark.slow
def test_checks_and_plans_are_targets(workflow, tmp_path):
    analysis = example(tmp_path / "data")
    planned = {"frequencies_mhz": [75], "lst_step_h": 3, "noise_fraction": 0.001}
    south = {"name": "south", "includes_cmb": False, "beam": {"fwhm_deg": 35}, "latitude_deg": -35, "plan": planned}
    vary(analysis, "plan.yaml", references=[south], candidates=[south | {"name": "north", "latitude_deg": 50}])
    (tmp_path / "config.yaml").write_text("{analyses: {mine: data/analysis.yaml}, plans: {next: data/plan.yaml}}")
    workflow.run("check", "forecast", "simulate", folder=tmp_path)
    figures = {path.stem for path in (tmp_path / "results").rglob("*.png") if path.stat().st_size > 5000}
    assert figures == {"leave_one_out", "left_out_references", "forecast", "mock"}
    assert pd.read_csv(tmp_path / "results/forecasts/next/candidates.csv")["name"].tolist() == ["north"]


@pytest.mark.slow
def test_an_analysis_may_have_no_target(workflow, tmp_path):
    write_example(tmp_path / "data")
    (tmp_path / "config.yaml").write_text("analyses: {tonight: data/night.yaml}")
    workflow.run("analyses", folder=tmp_path)
    assert json.loads((tmp_path / "results/analyses/tonight/summary.json").read_text())["added"] == ["dipole"]


@pytest.mark.parametrize("folder", ["plain", "in {braces}"])
def test_the_long_studies_take_the_users_templates(workflow, tmp_path, folder):
    """A job reads the file that was named: it is refused for its blank pixel."""
    gas = tmp_path / folder / "gas.fits"
    gas.parent.mkdir()
    hp.write_map(gas, np.r_[np.nan, np.ones(47)], coord="G", dtype=float)
    calibration = {"cases": ["free_free"], "repeats": 1, "emission_measure": str(gas)}
    (tmp_path / "config.yaml").write_text(json.dumps({"nside": 16, "calibration": calibration}))
    jobs = ["results/calibration/trials/free_free/0-0.csv", "results/sky_model/trials/real_index/0-0.csv"]
    workflow.run(*jobs, "--keep-going", folder=tmp_path, status=1)
    for log in ("calibration/free_free/0-0.log", "sky_model/real_index/0-0.log"):
        assert f"{gas}: has blank pixels" in (tmp_path / "results/logs" / log).read_text()
