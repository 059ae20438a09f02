from pathlib import Path

import pandas as pd

from skyrecal.figures.style import figure_style, save_figure
from skyrecal.studies.pipeline.tables import write_table
from skyrecal.studies.pipeline.terminal import logged
from skyrecal.studies.validation.benchmark import benchmark_table, whole_fit_table
from skyrecal.studies.validation.calibration import coverage_table
from skyrecal.studies.validation.figures import benchmark_figure, rank_figure
from skyrecal.studies.validation.plan_trials import plan_table
from skyrecal.studies.validation.sky_errors import sky_error_table

# Any other table is its rows as they are.
SUMMARIES = {
    "coverage": coverage_table,
    "sky_errors": sky_error_table,
    "plan_validation": plan_table,
    "benchmark": benchmark_table,
    "whole_fits": whole_fit_table,
}

with logged(snakemake.log[0]), figure_style():
    name = snakemake.params.table
    rows = pd.concat(map(pd.read_csv, snakemake.input.rows), ignore_index=True)
    table = SUMMARIES[name](rows) if name in SUMMARIES else rows
    write_table(name, table)
    if snakemake.output.figure:
        sky_name = Path(snakemake.input.sky_name).read_text(encoding="utf-8")
        figure = rank_figure(rows, sky_name) if name == "coverage" else benchmark_figure(table, sky_name)
        save_figure(figure, *snakemake.output.figure)
