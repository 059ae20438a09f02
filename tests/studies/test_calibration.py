"""The calibration's and the benchmark's own arithmetic."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skyrecal import radio_sky
from skyrecal.analysis.load import load_analysis
from skyrecal.inference.result import Findings
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.network import network_trial
from skyrecal.simulate.skies import without_cmb
from skyrecal.simulate.templates import load_templates
from skyrecal.studies.validation.benchmark import benchmark_table, measure, whole_fit_table
from skyrecal.studies.validation.benchmark_mocks import PLANS, write_benchmark
from skyrecal.studies.validation.calibration import coverage_table, judge, run_trials
from skyrecal.studies.validation.cases import CASES, MINIMAL_CASES
from skyrecal.studies.validation.figures import benchmark_figure, rank_figure
from skyrecal.studies.validation.names import BENCHMARK_VARIANTS, CALIBRATION_CASES, NETWORK_CASES, WHOLE_FITS

SKY_K = without_cmb(builtin_sky(16))


def result_off_by(trial, gain_sigmas=0.0, offset_sigmas=0.0, maps=None, misfits=(), **findings):
    """With errors of 0.01 on the gains, which move together, and of 1 K on the offset."""
    normal = stats.norm.ppf((np.arange(200) + 0.5) / 200)[None, :, None]
    draws = {"gain": trial.gains + 0.01 * (normal + gain_sigmas), "offset_k": trial.offsets_k + normal + offset_sigmas}
    coordinates = {"zone": trial.problem.gain.zones.labels}
    return SimpleNamespace(draws=draws, coordinates=coordinates, maps=maps, findings=Findings((), misfits, **findings))


def test_every_case_that_the_configuration_allows_exists():
    assert {*CASES, *MINIMAL_CASES, *NETWORK_CASES} == set(CALIBRATION_CASES)
    assert {*PLANS, "added_night", "rebuild"} == {*BENCHMARK_VARIANTS, *WHOLE_FITS, "real_spectrum"}


@pytest.mark.parametrize("overconfidence", [1.0, 2.0])
def test_coverage_matches_the_normal_law(overconfidence):
    error = overconfidence * np.random.default_rng(0).standard_normal(20_000)
    columns = {"repeat": np.arange(len(error)) // 100, "error": error, "rank": stats.norm.cdf(error)}
    columns |= dict.fromkeys(
        [
            "trusted",
            "trusted_and_wrong",
            "offset_z",
            "right_suspect",
            "offset_held_95",
            "mean_gain_error",
            "mean_gain_sd",
            "silent_failure",
        ],
        np.nan,
    )
    trials = pd.DataFrame(columns | {"case": "normal", "sd": 1.0, "misfit": False, "warned": False})
    row = coverage_table(trials).iloc[0]
    for level in (68, 95):
        expected = 200 * stats.norm.cdf(stats.norm.ppf(0.5 + level / 200) / overconfidence) - 100
        assert abs(row[f"coverage_{level}_percent"] - expected) < 4 * row[f"coverage_{level}_error"]
    assert row["gain_z_rms"] == pytest.approx(overconfidence, rel=0.03)
    assert [axes.get_title() for axes in rank_figure(trials, "none").axes] == ["normal (200)"]


def test_a_repeat_does_not_depend_on_its_batch():
    both = run_trials("std_scale_free", SKY_K, [0, 1], draws=20, seed=1)
    second = run_trials("std_scale_free", SKY_K, [1], draws=20, seed=1)
    pd.testing.assert_frame_equal(both[both["repeat"] == 1].reset_index(drop=True), second)
    assert not np.allclose(*(rows["error"] for _, rows in both.groupby("repeat")))


def test_a_gain_field_is_judged_by_its_map_and_only_the_first_suspect_counts():
    rng = np.random.default_rng(0)
    trial = network_trial(SKY_K, load_templates(16), ["gain_field"], rng, unmodelled=["gain_field"])
    maps = SimpleNamespace(gain=trial.gain_map + 0.01, gain_sigma=np.full(len(SKY_K), 0.01))
    right, wrong = SimpleNamespace(key="gain.field_sigma"), SimpleNamespace(key="beam.width_sigma")
    tables = []
    for repeat, diagnosis in enumerate([(right, wrong), (wrong, right), (wrong,), ()]):
        result = result_off_by(trial, maps=maps, diagnosis=diagnosis, cautions=("bad",) * len(diagnosis))
        tables.append(pd.DataFrame({"case": "field", "repeat": repeat} | judge(trial, result, rng)))
    np.testing.assert_allclose(tables[0]["rank"], stats.norm.cdf(-1))
    row = coverage_table(pd.concat(tables, ignore_index=True)).iloc[0]
    assert (row["any_warning_percent"], row["right_suspect_percent"]) == (75, 25)
    assert row["gain_median_abs_error"] == pytest.approx(0.01)


def test_a_failure_is_silent_only_if_the_fit_is_trusted_and_does_not_name_the_cause():
    rng = np.random.default_rng(0)
    trial = network_trial(SKY_K, load_templates(16), ["ground"], rng, unmodelled=["ground"], n_lst=2)
    right = SimpleNamespace(key="ground")
    wrong = SimpleNamespace(key="ionosphere")
    results = [
        result_off_by(trial, gain_sigmas=5),
        result_off_by(trial, offset_sigmas=-5, assumes=(wrong, wrong, wrong, right)),
        result_off_by(trial, gain_sigmas=5, assumes=(wrong, wrong, right)),
        result_off_by(trial, gain_sigmas=5, diagnosis=(wrong, right)),
        result_off_by(trial, gain_sigmas=5, misfits=("bad",)),
        result_off_by(trial, gain_sigmas=-2, offset_sigmas=3),
    ]
    tables = [pd.DataFrame({"case": "ground", "repeat": n} | judge(trial, fit, rng)) for n, fit in enumerate(results)]
    assert [table["silent_failure"][0] for table in tables] == [1, 1, 0, 0, 0, 0]
    row = coverage_table(pd.concat(tables, ignore_index=True)).iloc[0]
    assert (row["silent_failures"], row["trusted"], row["trusted_and_wrong"]) == (2, 5, 4)
    assert row["offset_bias_sigmas"] == pytest.approx(-2 / 6, rel=0.01)
    assert row["offset_coverage_95_percent"] == pytest.approx(100 * 4 / 6)
    assert row["mean_gain_bias"] == pytest.approx(0.03)
    assert row["mean_gain_bias_error"] == pytest.approx(0.01 * stats.sem([5, 0, 5, 5, 5, -2]))
    assert row["mean_gain_sd"] == pytest.approx(0.01, rel=0.01)


def test_a_short_gibbs_row_borrows_its_ess_and_is_marked():
    row = measure("samples", "gibbs", SKY_K, draws=40, gibbs_seconds=0.001)
    table = benchmark_table(pd.concat([row, row.assign(nside=8, worst_ess=4.0)]))
    assert list(table["ess_borrowed"]) == [True, False]
    assert table["floors_per_effective_sample"][0] == pytest.approx(10 * table["floors_per_draw"][0])
    assert len(benchmark_figure(table, "none").axes) == 3


@pytest.mark.parametrize("case", ["all_effects", "paper_prior"])
def test_a_benchmarks_files_hold_its_mock(tmp_path, case):
    is_papers = case == "paper_prior"
    problem = load_analysis(write_benchmark(tmp_path, case, SKY_K, {})).problem
    assert (problem.gain.prior_sigma, bool(problem.sky_prior)) == (None if is_papers else 0.05, is_papers)
    assert problem.references[0].degrade_first == is_papers
    assert bool(problem.references[0].width_sigma and problem.gain.field_sigma) != is_papers
    assert 0.01 < np.std(problem.target.temperature_k / SKY_K) < 0.2


@pytest.mark.slow
def test_an_added_night_is_timed_against_the_rebuild_where_there_is_one():
    night = measure("whole_fit", "added_night", SKY_K, draws=40, gibbs_seconds=1)
    assert night["nside"].item() == radio_sky().nside
    assert "over_rebuild" not in whole_fit_table(night)
    rebuild = night.assign(case="rebuild", seconds=20 * night["seconds"])
    table = whole_fit_table(pd.concat([night, rebuild], ignore_index=True))
    assert list(table["over_rebuild"]) == pytest.approx([0.05, 1])
