"""The long studies. Each gathers the rows of many jobs, trials on mocks or timings, into one table."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

from skyrecal.studies.pipeline.config import Config
from skyrecal.studies.pipeline.layout import RESULTS

TRIALS = f"{RESULTS}/{{study}}/trials/{{case}}/{{repeats}}.csv"  # the first and the last, as in 0-19
TIMING = f"{RESULTS}/benchmark/rows/{{measure}}/{{case}}-{{nside}}.csv"
# By the `study` of TRIALS, the module of studies/validation that runs them.
TRIAL_MODULES = {"calibration": "calibration", "sky_model": "sky_errors", "plan_validation": "plan_trials"}


@dataclass(frozen=True)
class LongStudy:
    table: str
    label: str  # in the report
    rows: list[str]  # the files that hold them
    figure: str | None = None  # its files, without a suffix; its last part names the caption


def long_studies(settings: Config) -> dict[str, LongStudy]:
    """By the name of its target."""
    calibration, benchmark = settings.calibration, settings.benchmark
    gain_counts = product(dict.fromkeys(calibration.cases), [calibration.repeats])
    gain_trials = _trials("calibration", gain_counts, calibration.repeats_per_job)
    sky_trials = _trials("sky_model", product(dict.fromkeys(calibration.sky_cases), [calibration.repeats]))
    plan_trials = _trials("plan_validation", settings.plan_validation.items())
    sample_timings = _timings("samples", benchmark.rows)
    fit_timings = _timings("whole_fit", product(benchmark.whole_fits, [benchmark.size_nside]))
    sky_timings = _timings("sky_model", product(["real_spectrum"], benchmark.nsides))
    shipped_timings = _timings("shipped_sky", [("maps", 512)])
    return {
        "calibration": LongStudy(
            "coverage", "Coverage of the gains' intervals", gain_trials, f"{RESULTS}/calibration/ranks"
        ),
        "sky_errors": LongStudy("sky_errors", "Errors of the sky model", sky_trials),
        "plan_validation": LongStudy("plan_validation", "Checks and forecasts on mocks", plan_trials),
        "benchmark": LongStudy("benchmark", "Time and memory", sample_timings, f"{RESULTS}/benchmark/benchmark"),
        "whole_fits": LongStudy("whole_fits", "Whole fits", fit_timings),
        "sky_speed": LongStudy("sky_speed", "Cost of the sky model", sky_timings),
        "radio_sky_speed": LongStudy("radio_sky_speed", "Cost of the shipped sky", shipped_timings),
    }


def _trials(study: str, counts: Iterable[tuple[str, int]], per_job: int = 1) -> list[str]:
    """`counts` has each case with its number of repeats."""
    files = []
    for case, count in counts:
        for first in range(0, count, per_job):
            last = min(first + per_job, count) - 1
            files.append(TRIALS.format(study=study, case=case, repeats=f"{first}-{last}"))
    return files


def _timings(measure: str, cases: Iterable[tuple[str, int]]) -> list[str]:
    return [TIMING.format(measure=measure, case=case, nside=nside) for case, nside in cases]
