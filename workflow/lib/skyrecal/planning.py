"""The commands `check`, `forecast` and `simulate`: from an analysis file or a plan to a folder."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd

from skyrecal.analysis.check_tables import describe_check, prediction_table
from skyrecal.analysis.folder import writing
from skyrecal.analysis.load import load_analysis
from skyrecal.analysis.load_plan import PROBE_FWHM_DEG, Plan, load_plan
from skyrecal.analysis.provenance import fit_id
from skyrecal.checks import forecast as forecasts
from skyrecal.checks.leave_one_out import leave_one_out
from skyrecal.checks.verdicts import refusing_divergence
from skyrecal.errors import InputError, print_warnings
from skyrecal.figures.check import check_figures
from skyrecal.figures.forecast import forecast_figures
from skyrecal.figures.style import save_figures
from skyrecal.parallel import capped_libraries, thread_count
from skyrecal.simulate.plan_files import write_mock


def check(analysis_file: Path, out: Path, *, threads: int | None = None, plots: bool = True) -> None:
    threads = thread_count(threads)
    analysis = load_analysis(analysis_file)
    problem = analysis.problem
    run_id = fit_id(analysis)  # that of the fit which this checks
    names = "leave_one_out.csv", "predictions.csv"
    with capped_libraries(threads), writing(out, "check", run_id, names=names, inputs=analysis.inputs) as writer:
        with refusing_divergence(analysis_file):
            result = leave_one_out(problem, np.random.default_rng(analysis.options.seed), threads, writer.progress)
        table = pd.DataFrame(result.rows)
        predictions = prediction_table(result)
        writer.table("predictions.csv", predictions)
        writer.table("leave_one_out.csv", table)
        if plots:
            figures = check_figures(table, predictions, result.gain_shifts, problem.target.frame)
            save_figures(writer.folder, figures, run_id)
    print(f"{describe_check(table)}\nResults are in {out}")
    print_warnings([*analysis.warnings, *result.warnings])


def forecast(
    plan_file: Path,
    out: Path,
    *,
    choose: int = 3,
    frequency_mhz: float | None = None,
    threads: int | None = None,
    plots: bool = True,
) -> None:
    """With `frequency_mhz`, candidates are ranked by the error of the sky there, and not by that of the gain."""
    if frequency_mhz is not None and not 1 <= frequency_mhz <= 1e5:
        raise InputError(f"--frequency-mhz: must be between 1 and 100000 MHz, not {frequency_mhz:g}.")
    plan = load_plan(plan_file, frequency_mhz)
    threads = thread_count(threads)
    problem = plan.analysis.problem
    frequency_mhz = float(plan.probe.channels_mhz[0]) if plan.probe else None
    real = {own.name for own in plan.settings.references if not own.plan}
    run_id = fit_id(plan.analysis, "forecast", plan.settings.model_dump(mode="json"), choose, frequency_mhz)
    names = "forecast.fits", "candidates.csv"
    inputs = plan.analysis.inputs
    with capped_libraries(threads), writing(out, "forecast", run_id, names=names, inputs=inputs) as writer:
        with refusing_divergence(plan_file):
            result = forecasts.forecast(
                problem,
                real,
                plan.candidates,
                probe=plan.probe,
                choose=choose,
                threads=threads,
                progress=writer.progress,
            )
        errors = result.errors
        target = problem.target
        header = writer.header(target.frequency_mhz, target.includes_cmb)
        header["GAINRMS"] = errors.gain_rms_sd, "rms of GAIN_SIGMA over the sky"
        if frequency_mhz:
            header["SKYFREQ"] = frequency_mhz, "[MHz] by which candidates are ranked"
            header["SKYRMS"] = errors.sky_rms_sd, "rms fractional error of the sky there"
        writer.map("forecast.fits", {"GAIN_SIGMA": errors.gain_sigma, "SIGMA": errors.sigma_k}, target.frame, header)
        table = _candidate_table(plan, result)
        writer.table("candidates.csv", table)
        if plots:
            save_figures(writer.folder, forecast_figures(result, table, target.frame, frequency_mhz), run_id)
    print(f"{_describe_forecast(result, frequency_mhz, bool(problem.start))}\nResults are in {out}")
    print_warnings([*plan.analysis.warnings, *result.warnings])


def _candidate_table(plan: Plan, result: forecasts.Forecast) -> pd.DataFrame:
    chosen = result.added_in_turn
    table = pd.DataFrame(list(result.added_alone.items()), columns=["name", "gain_rms_sd"])
    names = table["name"]
    table["latitude_deg"] = names.map({spec.name: spec.latitude_deg for spec in plan.settings.candidates}).astype(float)
    table["turn"] = names.map({name: turn for turn, name in enumerate(chosen, start=1)}).astype("Int64")
    table["gain_rms_sd_in_turn"] = names.map({name: errors.gain_rms_sd for name, errors in chosen.items()})
    if plan.probe:
        table["sky_rms_sd"] = names.map(result.sky_added_alone)
        table["sky_rms_sd_in_turn"] = names.map({name: errors.sky_rms_sd for name, errors in chosen.items()})
    return table


def _describe_forecast(result: forecasts.Forecast, frequency_mhz: float | None, has_start: bool) -> str:
    lines = [
        f"The references would give the gain to {100 * result.errors.gain_rms_sd:.3g}% rms, "
        f"and the map a median error of {np.nanmedian(result.errors.sigma_k):.3g} K."
    ]
    if frequency_mhz:
        lines.append(
            f"They would give the sky at {frequency_mhz:g} MHz to {100 * result.errors.sky_rms_sd:.3g}% rms, "
            f"in beams of {PROBE_FWHM_DEG:g} degrees."
        )
    if has_start:
        gain, sky = (100 * own for own in result.before)
        lines.append(f"Without them, the gain's error is {gain:.3g}%, and that of the sky {sky:.3g}%.")
    for name, errors in result.added_in_turn.items():
        lines.append(f"Then add {name}: {100 * (errors.sky_rms_sd if frequency_mhz else errors.gain_rms_sd):.3g}%.")
    return "\n".join(lines)


def simulate(plan_file: Path, out: Path, *, seed: int | None = None) -> None:
    plan = load_plan(plan_file)
    if not plan.settings.target:
        raise InputError(
            f"{plan_file}: needs a `target`. For a night of a sky model, use `skyrecal predict --instrument`."
        )
    if any(own.beam.calibrator_flux_sigma for own in plan.settings.references):
        raise InputError(
            f"{plan_file}: `beam.calibrator_flux` is a measurement of a real survey, and is not simulated."
        )
    if not plan.settings.references:
        raise InputError(f"{plan_file}: references: has none to simulate. Move the chosen `candidates` there.")
    seed = plan.analysis.options.seed if seed is None else seed
    run_id = fit_id(plan.analysis, "simulate", seed)
    names = "analysis.yaml", "target.fits"
    with capped_libraries(1), writing(out, "simulate", run_id, names=names, inputs=plan.analysis.inputs) as writer:
        write_mock(plan, plan_file, writer.folder, out, seed, run_id, writer.progress)
    command = shlex.join(["skyrecal", "fit", str(out / "analysis.yaml"), "--out", str(out / "fit")])
    print(f"Wrote a mock and its truth. Fit it with:\n  {command}\nResults are in {out}")
    print_warnings(plan.analysis.warnings)
