from pathlib import Path

import pandas as pd

from skyrecal.figures.style import figure_style, save_figure
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.table_files import write_table
from skyrecal.studies.validation.calibration import coverage_table
from skyrecal.studies.validation.calibration_figure import rank_figure

with logged(snakemake.log[0]), figure_style():
    trials = pd.concat(map(pd.read_csv, snakemake.input.trials), ignore_index=True)
    write_table("coverage", coverage_table(trials))
    sky_name = Path(snakemake.input.sky_name).read_text(encoding="utf-8")
    save_figure(rank_figure(trials, sky_name), snakemake.output.png, snakemake.output.pdf)
