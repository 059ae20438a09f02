from pathlib import Path

import pandas as pd

from skyrecal.figures.style import figure_style, save_figure
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.table_files import write_table
from skyrecal.studies.validation.benchmark import benchmark_table
from skyrecal.studies.validation.benchmark_figure import benchmark_figure

with logged(snakemake.log[0]), figure_style():
    table = benchmark_table(pd.concat(map(pd.read_csv, snakemake.input.rows)))
    write_table("benchmark", table)
    sky_name = Path(snakemake.input.sky_name).read_text(encoding="utf-8")
    save_figure(benchmark_figure(table, sky_name), snakemake.output.png, snakemake.output.pdf)
