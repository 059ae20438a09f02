from pathlib import Path

from skyrecal.figures.style import figure_style, save_figure
from skyrecal.io.tables import write_csv
from skyrecal.studies.haslam.figures import comparison_figure
from skyrecal.studies.haslam.tables import chi_square_table, comparison_table, survey_table
from skyrecal.studies.pipeline.jobs import logged

with logged(snakemake.log[0]), figure_style():
    folders = [Path(summary).parent for summary in snakemake.input.summaries]
    comparison = comparison_table(folders)
    write_csv(Path(snakemake.output.comparison), comparison)
    write_csv(Path(snakemake.output.chi_square), chi_square_table(folders))
    write_csv(Path(snakemake.output.surveys), survey_table(folders[0]))
    save_figure(comparison_figure(comparison), snakemake.output.figure)
