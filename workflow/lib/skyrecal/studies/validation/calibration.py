"""Repeats simulate-and-fit, and counts how often the intervals hold the truth."""

import zlib
from collections.abc import Iterable
from typing import Any

import healpy as hp
import numpy as np
import pandas as pd
from scipy import special

from skyrecal.analysis.summary import judge_fit
from skyrecal.analysis.tables import parameter_table
from skyrecal.arrays import Floats
from skyrecal.checks.data_fits import BAD_P_VALUE
from skyrecal.data.problem import SamplerOptions
from skyrecal.inference.infer import infer
from skyrecal.inference.result import Result
from skyrecal.simulate.faults import FaultyMock
from skyrecal.simulate.templates import Templates, load_templates
from skyrecal.studies.validation.cases import simulator

_JUDGED_PIXELS = 48
_FAILED_SIGMAS = 4.0
_ASSUMPTIONS_READ = 3  # a user is not expected to read further down the list


def trial_rng(case: str, repeat: int, seed: int) -> np.random.Generator:
    """A repeat's numbers do not depend on which batch it is in."""
    return np.random.default_rng([seed, zlib.crc32(case.encode()), repeat])


def run_trials(
    case: str,
    sky_k: Floats,
    repeats: Iterable[int],
    *,
    draws: int,
    seed: int,
    templates: Templates | None = None,
) -> pd.DataFrame:
    """A row for each gain of each repeat."""
    simulate, tables = simulator(case, sky_k, templates or load_templates(hp.get_nside(sky_k))), []
    for repeat in repeats:
        rng = trial_rng(case, repeat, seed)
        trial = simulate(rng)
        result = infer(trial.problem, SamplerOptions(chains=1, draws=draws, seed=int(rng.integers(2**32))))
        converged = (
            result.findings.settled
            and not judge_fit(result, parameter_table(result), result.draws["gain"][..., 0].size).warning
        )
        tables.append(pd.DataFrame({"case": case, "repeat": repeat} | judge(trial, result, rng, converged=converged)))
    return pd.concat(tables, ignore_index=True)


def judge(trial: FaultyMock, result: Result, rng: np.random.Generator, *, converged: bool = True) -> dict[str, Any]:
    """Each gain against its truth, and what the fit said of itself. A gain field is judged at random pixels."""
    gains = result.draws["gain"][0]
    if len(trial.gains) == 1:
        pixels = rng.choice(len(trial.gain_map), _JUDGED_PIXELS, replace=False)
        error, sd = (result.maps.gain - trial.gain_map)[pixels], result.maps.gain_sigma[pixels]
        columns = {"zone": pixels, "error": error, "sd": sd, "rank": special.ndtr(-error / sd)}
    else:
        columns = {"zone": result.coordinates["zone"]} | _against_truth(gains, trial.gains)
    mean_gain = _against_truth(gains.mean(axis=1), trial.gains.mean())
    worst_gain_z = np.max(abs(columns["error"] / columns["sd"]))
    worst_offset_z = offset_held = offset_z = np.nan
    if trial.offsets_k is not None:
        offsets = _against_truth(result.draws["offset_k"][0], trial.offsets_k)
        worst_offset_z = np.max(abs(offsets["error"] / offsets["sd"]))
        offset_z = float(np.mean(offsets["error"] / offsets["sd"]))
        offset_held = float(np.mean(abs(offsets["rank"] - 0.5) < 0.95 / 2))
    failed = np.nanmax([worst_gain_z, abs(mean_gain["error"] / mean_gain["sd"]), worst_offset_z]) > _FAILED_SIGMAS
    trusted = converged and not result.findings.misfits
    suspect = next((entry.key for entry in result.findings.diagnosis), "")
    omitted = trial.omitted_keys
    return columns | {
        "misfit": any(fit.p_value < BAD_P_VALUE for fit in result.findings.data_sets),
        "warned": bool(result.findings.misfits or result.findings.cautions),
        "trusted": trusted,
        "trusted_and_wrong": trusted and failed,
        "first_suspect": suspect,
        "right_suspect": float(suspect in omitted) if omitted else np.nan,
        "mean_gain_error": mean_gain["error"],
        "mean_gain_sd": mean_gain["sd"],
        "offset_held_95": offset_held,
        "offset_z": offset_z,
        "worst_offset_z": worst_offset_z,
        "silent_failure": float(failed and _is_silent(result, omitted)) if omitted else np.nan,
    }


def _against_truth(draws: Floats, truth: Floats) -> dict[str, Floats]:
    return {
        "error": draws.mean(axis=0) - truth,
        "sd": draws.std(axis=0, ddof=1),
        "rank": ((draws < truth).sum(axis=0) + 0.5) / (len(draws) + 1),
    }


def _is_silent(result: Result, omitted_keys: tuple[str, ...]) -> bool:
    """Whether the fit neither doubts itself nor names what was left out."""
    if result.findings.misfits:
        return False
    suspected = {suspect.key for suspect in result.findings.diagnosis}
    assumed = {assumption.key for assumption in result.findings.assumes[:_ASSUMPTIONS_READ]}
    return (suspected | assumed).isdisjoint(omitted_keys)


def coverage_table(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each case. The gains of one repeat are correlated, so errors come from the scatter of repeats."""
    rows = []
    for case, own in trials.groupby("case", sort=False):
        row = {"case": case, "repeats": own["repeat"].nunique()}
        for level in (68, 95):
            held = (abs(own["rank"] - 0.5) < level / 200).groupby(own["repeat"]).mean() * 100
            row |= {f"coverage_{level}_percent": held.mean(), f"coverage_{level}_error": held.sem()}
        fits = own.drop_duplicates("repeat")
        row |= {
            "gain_z_rms": np.sqrt(((own["error"] / own["sd"]) ** 2).mean()),
            "gain_median_abs_error": own["error"].abs().median(),
            "misfit_warning_percent": own["misfit"].mean() * 100,
            "any_warning_percent": own["warned"].mean() * 100,
            "right_suspect_percent": own["right_suspect"].mean() * 100,
            "offset_coverage_95_percent": fits["offset_held_95"].mean() * 100,
            "offset_coverage_95_error": fits["offset_held_95"].sem() * 100,
            "mean_gain_bias": fits["mean_gain_error"].mean(),
            "mean_gain_bias_error": fits["mean_gain_error"].sem(),
            "mean_gain_sd": fits["mean_gain_sd"].mean(),
            "offset_bias_sigmas": fits["offset_z"].mean(),
            "trusted": fits["trusted"].sum(),
            "trusted_and_wrong": fits["trusted_and_wrong"].sum(),
            "silent_failures": fits["silent_failure"].sum(min_count=1),
        }
        rows.append(row)
    return pd.DataFrame(rows)
