"""The commands `check`, `forecast` and `simulate`: from an analysis file or a plan to a folder."""

import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from skyrecal.analysis import folder
from skyrecal.analysis.check_tables import describe_check, prediction_table
from skyrecal.analysis.load import input_files, load_analysis
from skyrecal.analysis.load_plan import load_plan
from skyrecal.analysis.progress import progress_display
from skyrecal.analysis.threads import capped_libraries, thread_count
from skyrecal.errors import InputError
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.tables import write_csv
from skyrecal.results import forecast as forecasts
from skyrecal.results.leave_one_out import leave_one_out
from skyrecal.sampling.interface import Progress, no_progress
from skyrecal.simulate.plan_files import write_mock

CHECK_FILES = ("leave_one_out.csv", "predictions.csv", "leave_one_out.png", "left_out_references.png")
FORECAST_FILES = ("forecast.fits", "candidates.csv", "forecast.png")


@contextmanager
def _working(source: Path, out: Path, names: Iterable[str], threads: int) -> Iterator[Progress]:
    """Files are replaced one by one, so that the folder may be a fit's too."""
    folder.check_replaceable(out, names, [source, *input_files(source, plan=True)])
    with capped_libraries(threads), folder.claimed(out), progress_display(True) as display:
        yield display or no_progress


def _tell(text: str, out: Path, warnings: Iterable[str]) -> None:
    print(f"{text}\nResults are in {out}", flush=True)
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def check(analysis_file: Path, out: Path, *, threads: int | None = None, plots: bool = True) -> None:
    analysis, threads = load_analysis(analysis_file), thread_count(threads)
    with _working(analysis_file, out, CHECK_FILES, threads) as progress:
        result = leave_one_out(analysis.problem, np.random.default_rng(analysis.options.seed), threads, progress)
        table, predictions = pd.DataFrame(result.rows), prediction_table(result)
        write_csv(out / "predictions.csv", predictions)
        write_csv(out / "leave_one_out.csv", table)
        if plots:
            from skyrecal.figures.check import write_check_plots

            write_check_plots(out, table, predictions, result.gain_shifts, analysis.problem.target.frame)
    _tell(describe_check(table), out, [*analysis.warnings, *result.warnings])


def forecast(plan_file: Path, out: Path, *, choose: int = 3, threads: int | None = None, plots: bool = True) -> None:
    plan, threads = load_plan(plan_file), thread_count(threads)
    problem, real = plan.analysis.problem, {own.name for own in plan.settings.references if not own.plan}
    with _working(plan_file, out, FORECAST_FILES, threads) as progress:
        result = forecasts.forecast(problem, real, plan.candidates, choose=choose, threads=threads, progress=progress)
        errors, target, chosen = result.errors, problem.target, result.added_in_turn
        table = pd.DataFrame(list(result.added_alone.items()), columns=["name", "gain_rms_sd"])
        table["latitude_deg"] = (
            table["name"].map({c.name: c.latitude_deg for c in plan.settings.candidates}).astype(float)
        )
        table["turn"] = table["name"].map({name: turn for turn, name in enumerate(chosen, start=1)}).astype("Int64")
        table["gain_rms_sd_in_turn"] = table["name"].map({name: own.gain_rms_sd for name, own in chosen.items()})
        header = origin_cards("forecast", target.frequency_mhz, target.includes_cmb)
        header["GAINRMS"] = errors.gain_rms_sd, "rms of GAIN_SIGMA over the sky"
        columns = {"GAIN_SIGMA": errors.gain_sigma, "SIGMA": errors.sigma_k}
        write_map(out / "forecast.fits", columns, frame=target.frame, units={"SIGMA": "K"}, header=header)
        write_csv(out / "candidates.csv", table)
        if plots:
            from skyrecal.figures.forecast import write_forecast_plot

            write_forecast_plot(out / "forecast.png", result, table, target.frame)
    lines = [
        f"The references would give the gain to {100 * errors.gain_rms_sd:.3g}% rms, "
        f"and the map a median error of {np.nanmedian(errors.sigma_k):.3g} K.",
        *(f"Then add {name}: {100 * own.gain_rms_sd:.3g}%." for name, own in chosen.items()),
    ]
    _tell("\n".join(lines), out, [*plan.analysis.warnings, *result.warnings])


def _refuse_to_replace(out: Path, staging: Path, inputs: list[Path]) -> None:
    """A mock takes the place of an earlier one, and of nothing else."""
    earlier, new = folder.published(out), {path.relative_to(staging) for path in staging.rglob("*") if path.is_file()}
    folder.check_replaceable(out, map(str, earlier | new), inputs)
    others = new - earlier if Path("truth/sky.fits") in earlier else new | earlier
    if found := sorted(name for name in others if (out / name).exists()):
        raise InputError(f"{out / found[0]}: exists, and is not part of an earlier mock. Choose another --out.")


def simulate(plan_file: Path, out: Path, *, seed: int | None = None) -> None:
    plan, analysis = load_plan(plan_file), out / "analysis.yaml"
    if not plan.settings.references:
        raise InputError(f"{plan_file}: references: has none to simulate. Move the chosen `candidates` there.")
    with _working(plan_file, out, (), 1) as progress, folder.staged(out) as staging:
        write_mock(plan, plan_file, staging, out, plan.analysis.options.seed if seed is None else seed, progress)
        _refuse_to_replace(out, staging, [plan_file, *input_files(plan_file, plan=True)])
    command = shlex.join(["skyrecal", "fit", str(analysis), "--out", str(out / "fit")])
    _tell(f"Wrote a mock and its truth. Fit it with:\n  {command}", out, plan.analysis.warnings)
