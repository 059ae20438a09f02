"""Repeats simulate-and-fit, and counts how often the intervals hold the truth."""

import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from skyrecal.arrays import Floats
from skyrecal.results.infer import infer
from skyrecal.results.verdicts import BAD_P_VALUE
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.studies.validation.cases import CASES
from skyrecal.studies.validation.names import CalibrationCase


def run_trials(case: CalibrationCase, sky_k: Floats, repeats: Iterable[int], *, draws: int, seed: int) -> pd.DataFrame:
    """A row for each gain of each repeat. A repeat's numbers do not depend on which batch it is in."""
    simulate, tables = CASES[case](sky_k), []
    for repeat in repeats:
        rng = np.random.default_rng([seed, zlib.crc32(case.encode()), repeat])
        trial = simulate(rng)
        result = infer(trial.problem, SamplerOptions(chains=1, draws=draws, seed=int(rng.integers(2**32))))
        gains = result.draws["gain"][0]
        columns = {
            "case": case,
            "repeat": repeat,
            "zone": result.coordinates["zone"],
            "error": gains.mean(axis=0) - trial.gains,
            "sd": gains.std(axis=0, ddof=1),
            "rank": ((gains < trial.gains).sum(axis=0) + 0.5) / (draws + 1),
            "misfit": any(fit.p_value < BAD_P_VALUE for fit in result.data_sets),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def coverage_table(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each case. The gains of one repeat are correlated, so errors come from the scatter of repeats."""
    rows = []
    for case, own in trials.groupby("case", sort=False):
        row = {"case": case, "repeats": own["repeat"].nunique()}
        for level in (68, 95):
            held = (abs(own["rank"] - 0.5) < level / 200).groupby(own["repeat"]).mean() * 100
            row |= {f"coverage_{level}_percent": held.mean(), f"coverage_{level}_error": held.sem()}
        row |= {
            "gain_z_rms": np.sqrt(((own["error"] / own["sd"]) ** 2).mean()),
            "gain_median_abs_error": own["error"].abs().median(),
            "misfit_warning_percent": own["misfit"].mean() * 100,
        }
        rows.append(row)
    return pd.DataFrame(rows)
