from pathlib import Path

from skyrecal.figures.haslam import comparison_figure
from skyrecal.figures.style import figure_style, save_figure
from skyrecal.io.tables import write_csv
from skyrecal.paper import haslam
from skyrecal.paper.jobs import logged

with logged(snakemake.log[0]), figure_style():
    folders = [Path(summary).parent for summary in snakemake.input.summaries]
    comparison = haslam.comparison_table(folders)
    write_csv(Path(snakemake.output.comparison), comparison)
    write_csv(Path(snakemake.output.chi_square), haslam.chi_square_table(folders))
    write_csv(Path(snakemake.output.surveys), haslam.survey_table(folders[0]))
    save_figure(comparison_figure(comparison), snakemake.output.figure)
