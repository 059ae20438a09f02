"""Checks and forecasts against fits to mocks: six sites, 48 gain zones and an offset."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skyrecal.analysis.check_tables import likeliest_cause
from skyrecal.analysis.plan_settings import PlannedSettings
from skyrecal.analysis.planned_data import planned_noise_k, planned_rows, with_expected_data
from skyrecal.arrays import Floats
from skyrecal.checks.forecast import forecast
from skyrecal.checks.leave_one_out import leave_one_out
from skyrecal.data.problem import (
    DriftScan,
    GainModel,
    OffsetModel,
    Problem,
    Reference,
    SamplerOptions,
    SpectrumModel,
    zones_of,
)
from skyrecal.inference.infer import infer
from skyrecal.simulate import ordinary
from skyrecal.simulate.emission import PowerLaw
from skyrecal.simulate.faults import faulty_mock
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.pixels import nside_of, parent_pixels, regrade
from skyrecal.studies.validation.probe import timed

_PLAN = PlannedSettings(frequencies_mhz=ordinary.CHANNELS_MHZ.tolist(), noise_fraction=ordinary.NOISE_FRACTION)
_FAULTS = {"width_sigma": 0.03, "pointing_sigma_deg": 0.5, "scale_sigma": 0.005, "correlated_error_fraction": 0.003}


def _sites(sky_k: Floats, latitudes_deg: Iterable[float], case: str) -> tuple[Reference, ...]:
    coarse_k = regrade(sky_k, min(16, nside_of(sky_k)))
    stated: dict[str, Any] = _FAULTS if case == "faults" else {}
    sites = (
        Reference(f"{at:.1f}", GaussianBeam(ordinary.FWHM_DEG), planned_rows(_PLAN, "G", at), False, **stated)
        for at in latitudes_deg
    )
    return tuple(with_expected_data(own, _PLAN, coarse_k, "G", PowerLaw(SpectrumModel.index)) for own in sites)  # type: ignore[arg-type]


def _reading_high(problem: Problem, number: int) -> Problem:
    """That site reads 4% too much."""
    sites = list(problem.references)
    scan = sites[number].data
    assert isinstance(scan, DriftScan)
    sites[number] = replace(sites[number], data=replace(scan, temperature_k=1.04 * scan.temperature_k))
    return replace(problem, references=tuple(sites))


def run_trial(case: str, sky_k: Floats, repeat: int, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each site."""
    zones, whole = zones_of(parent_pixels(nside_of(sky_k), 2)), zones_of(np.zeros(len(sky_k), int))
    plan = Problem(
        ordinary.perfect_target(sky_k),
        _sites(sky_k, ordinary.SITE_LATITUDES_DEG, case),
        GainModel(zones, ordinary.GAIN_SIGMA),
        OffsetModel(whole, ordinary.OFFSET_SIGMA_K),
        SpectrumModel("smooth" if case == "smooth" else "fixed"),
    )
    noises = [partial(planned_noise_k, _PLAN)] * len(plan.references)
    mock = faulty_mock(plan, rng, noises=noises).problem

    fit, fit_seconds = timed(lambda: infer(mock, SamplerOptions()))
    check, seconds = timed(lambda: leave_one_out(mock, rng))
    table = pd.DataFrame(check.rows)
    high = repeat % len(mock.references)
    spoilt = leave_one_out(_reading_high(mock, high), rng)
    # As real data, the mock gives the forecast its own prior widths.
    equal, planned = forecast(mock, list(table["reference"])).errors, forecast(plan).errors
    gain_rms_sd = np.sqrt(np.mean(fit.maps.gain_sigma**2))
    figures = {
        "false_alarm": likeliest_cause(table) is not None,
        "singled_out": likeliest_cause(pd.DataFrame(spoilt.rows)) == high,
        "gain_at_equal_widths": equal.gain_rms_sd / gain_rms_sd,
        "sigma_at_equal_widths": np.median(equal.sigma_k / fit.maps.sigma_k),
        "gain_from_plan": planned.gain_rms_sd / gain_rms_sd,
        "check_in_fits": seconds / fit_seconds,
    }
    if repeat == 0:
        candidates = [replace(own, name=f"{own.name} ") for own in _sites(sky_k, np.linspace(-85, 85, 100), case)]
        north = replace(plan, references=plan.references[3:])
        ranked, seconds = timed(lambda: forecast(north, (), candidates, choose=3))
        figures |= {
            "candidates_in_fits": seconds / fit_seconds,
            "best_latitude_deg": float(next(iter(ranked.added_alone))),
        }
    return table[["p_value"]].assign(
        level_z=(table["level"] - 1) / table["level_sd"], case=case, repeat=repeat, **figures
    )


def plan_table(trials: pd.DataFrame) -> pd.DataFrame:
    sites = trials.groupby("case", sort=False)
    mocks = trials.drop_duplicates(["case", "repeat"]).groupby("case", sort=False)
    columns = {
        "mocks": mocks.size(),
        "mean_p_value": sites["p_value"].mean(),
        "below_5_percent": sites["p_value"].agg(lambda p_values: np.mean(p_values < 0.05)),
        "uniformity_p": sites["p_value"].agg(lambda p_values: stats.kstest(p_values, "uniform").pvalue),
        "level_z_rms": sites["level_z"].agg(lambda z: np.sqrt(np.mean(z**2))),
    }
    columns |= {name: mocks[name].sum() for name in ("false_alarm", "singled_out")}
    for name in ("gain_at_equal_widths", "sigma_at_equal_widths", "gain_from_plan"):
        columns |= {f"{name}_least": mocks[name].min(), f"{name}_most": mocks[name].max()}
    columns |= {name: mocks[name].median() for name in ("check_in_fits", "candidates_in_fits", "best_latitude_deg")}
    return pd.DataFrame(columns).reset_index()
