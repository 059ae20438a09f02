"""The tables of the scenarios, of recovery and of convergence."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.analysis.doubts import doubts
from skyrecal.arrays import Floats
from skyrecal.paper.diagnostics import autocorrelation_time, effective_sample_size, r_hat
from skyrecal.studies.paper.runs import Run


def scenario_table(runs: Iterable[Run]) -> pd.DataFrame:
    """The paper's Table 1, with every dash filled in, and the cases that it leaves out."""
    rows = []
    for run in runs:
        scenario = run.scenario
        rows.append(
            {
                "scenario": run.key.scenario,
                "fwhm_deg": scenario.fwhm_deg,
                "reference_noise_mk": "radiometer" if scenario.radiometer else 1000 * scenario.reference_noise_k,
                "assumed_target_noise_mk": 1000 * scenario.stated_target_noise_k,
                "true_target_noise_mk": 1000 * scenario.target_noise_k,
                "n_samples": run.n_draws,
                "channels": scenario.channels,
                "reference_nside": scenario.reference_nside,
                "min_declination_deg": scenario.min_declination_deg,
                "spectral_index": "zones" if scenario.varies_index else "fixed",
            }
        )
    return pd.DataFrame(rows).drop_duplicates("scenario")


def convergence_table(runs: Iterable[Run]) -> pd.DataFrame:
    """A row for each run and each of sky, gain and index. Chains too short to judge leave blanks."""
    rows = []
    for run in runs:
        for parameter, draws in run.draws.items():
            tau, ess = autocorrelation_time(draws), effective_sample_size(draws)
            rows.append(
                run.key._asdict()
                | {
                    "parameter": parameter,
                    "count": draws.shape[2],
                    "tau_mean": tau.mean(),
                    "tau_max": tau.max(),
                    "ess_mean": ess.mean(),
                    "ess_min": ess.min(),
                    "r_hat_max": r_hat(draws).max(),
                }
            )
    return pd.DataFrame(rows)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def recovery_table(runs: Iterable[Run], convergence: pd.DataFrame) -> pd.DataFrame:
    mixing = convergence.groupby(["scenario", "prior", "method"])
    return pd.DataFrame(_recovery(run, mixing.get_group(tuple(run.key)).set_index("parameter")) for run in runs)


def _recovery(run: Run, mixing: pd.DataFrame) -> dict[str, Any]:
    with np.errstate(divide="ignore", invalid="ignore"):  # a stuck chain has no spread
        z = run.gain_error / run.zones["gain_sd"].to_numpy()
    return run.key._asdict() | {
        "gain_median_abs_error": np.median(np.abs(run.gain_error)),
        "gain_z_rms": rms(z),
        "sky_rms_error_k": rms(run.sky_error_k()),
        **{f"tau_{name}": mixing["tau_mean"].get(name, np.nan) for name in ("gain", "sky", "index")},
        "min_ess": mixing["ess_min"].min(skipna=False),
        "max_r_hat": mixing["r_hat_max"].max(skipna=False),
        "converged": run.summary["converged"],
        "sampling_seconds": run.summary["sampling_seconds"],
        "trusted": not doubts(run.summary),
    }
