"""The timings of fits: a case's files, a probe on them, and the tables of the rows."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import healpy as hp
import pandas as pd

from skyrecal.arrays import Floats
from skyrecal.example import write_example
from skyrecal.studies.validation import probe, sky_speed
from skyrecal.studies.validation.benchmark_mocks import write_benchmark

Measure = Literal["samples", "whole_fit", "sky_model"]

_CHAINS = 4
_SKY_MODEL_DRAWS = 400  # as many as it stores


def measure(what: Measure, case: str, sky_k: Floats, *, draws: int, gibbs_seconds: float) -> pd.DataFrame:
    """One row."""
    nside = hp.get_nside(sky_k)
    if what == "samples" and nside > 64:
        draws //= 4
    elif what == "sky_model":
        draws = _SKY_MODEL_DRAWS
    probes: dict[Measure, probe.Probe] = {
        "samples": partial(probe.samples, gibbs_seconds=gibbs_seconds),
        "whole_fit": probe.whole_fit,
        "sky_model": sky_speed.sky_model,
    }
    with TemporaryDirectory() as folder:
        if case == "added_night":
            analysis = write_example(Path(folder)).with_name("night.yaml")
        else:
            analysis = write_benchmark(Path(folder), case, sky_k, {"chains": _CHAINS, "draws": draws // _CHAINS})
        row = probe.in_new_process(probes[what], analysis)
    return pd.DataFrame([{"variant" if what == "samples" else "case": case, "nside": nside} | row])


def whole_fit_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Where the shipped sky's rebuild was timed too, it adds each fit's share of that time."""
    rebuild_seconds = rows.loc[rows["case"] == "rebuild", "seconds"]
    return rows if rebuild_seconds.empty else rows.assign(over_rebuild=rows["seconds"] / rebuild_seconds.mean())


def benchmark_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds the cost of an effective sample.

    A gibbs row too slow to measure its own ESS borrows the ESS per draw of the finest gibbs row that did. The
    solver does not change the chain; the resolution may, so such rows are marked.
    """
    table = rows.reset_index(drop=True)
    table["ess_borrowed"] = table["worst_ess"].isna()
    measured = table[table["variant"].str.startswith("gibbs") & ~table["ess_borrowed"]].sort_values("nside")
    for number, row in table[table["ess_borrowed"]].iterrows():
        if len(lenders := measured[measured["nside"] <= row["nside"]]):
            table.loc[number, "worst_ess"] = row["draws"] * (lenders["worst_ess"] / lenders["draws"]).iloc[-1]
    table.insert(7, "floors_per_effective_sample", table["floors_per_draw"] * table["draws"] / table["worst_ess"])
    table.insert(8, "seconds_per_effective_sample", table["seconds"] / table["worst_ess"])
    return table
