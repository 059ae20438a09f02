"""The calibration's and the benchmark's own arithmetic."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import without_cmb
from skyrecal.studies.validation.benchmark import benchmark_table, measure
from skyrecal.studies.validation.benchmark_figure import benchmark_figure
from skyrecal.studies.validation.calibration import coverage_table, run_trials
from skyrecal.studies.validation.calibration_figure import rank_figure
from skyrecal.studies.validation.cases import CASES
from skyrecal.studies.validation.names import CalibrationCase

SKY_K = without_cmb(builtin_sky(16))


def test_every_case_that_the_configuration_allows_exists():
    assert set(CASES) == set(get_args(CalibrationCase))


@pytest.mark.parametrize("overconfidence", [1.0, 2.0])
def test_coverage_matches_the_normal_law(overconfidence):
    error = overconfidence * np.random.default_rng(0).standard_normal(20_000)
    columns = {"repeat": np.arange(len(error)) // 100, "error": error, "rank": stats.norm.cdf(error)}
    trials = pd.DataFrame(columns | {"case": "normal", "sd": 1.0, "misfit": False})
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


def test_a_short_gibbs_row_borrows_its_ess_and_is_marked():
    rows = pd.concat([measure(variant, SKY_K, draws=40, gibbs_seconds=0.01) for variant in ("fixed", "gibbs")])
    lender = rows.iloc[[1]].assign(nside=8, worst_ess=4.0)
    table = benchmark_table(pd.concat([rows, lender]))
    assert list(table["ess_borrowed"]) == [False, True, False]
    assert table["floors_per_effective_sample"][1] == pytest.approx(10 * table["floors_per_draw"][1])
    assert len(benchmark_figure(table, "none").axes) == 3
