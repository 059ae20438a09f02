"""The commands `check`, `forecast` and `simulate`: from an analysis file or a plan to a folder."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from skyrecal.analysis import folder
from skyrecal.analysis.check_tables import describe_check, prediction_table
from skyrecal.analysis.load import input_files, load_analysis
from skyrecal.analysis.progress import progress_display
from skyrecal.analysis.threads import capped_libraries, thread_count
from skyrecal.io.tables import write_csv
from skyrecal.results.leave_one_out import leave_one_out
from skyrecal.sampling.interface import Progress, no_progress

CHECK_FILES = ("leave_one_out.csv", "predictions.csv", "leave_one_out.png", "left_out_references.png")


@contextmanager
def _working(source: Path, out: Path, names: Iterable[str], threads: int) -> Iterator[Progress]:
    """Files are replaced one by one, so that the folder may be a fit's too."""
    folder.check_replaceable(out, names, [source, *input_files(source)])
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
