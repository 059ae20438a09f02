from pathlib import Path

from skyrecal.figures.style import figure_style
from skyrecal.studies.haslam.files import Recipe
from skyrecal.studies.haslam.publish import publish
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]), figure_style():
    files = list(map(Path, snakemake.input.files))
    publish(Path(snakemake.input.fit).parent, Recipe(**snakemake.params.recipe), snakemake.params.survey, files)
