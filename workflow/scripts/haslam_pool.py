from pathlib import Path

from skyrecal.figures.style import figure_style
from skyrecal.studies.haslam.correction import fit_folders
from skyrecal.studies.haslam.files import Recipe
from skyrecal.studies.haslam.publish import publish
from skyrecal.studies.pipeline.jobs import logged

with logged(snakemake.log[0]), figure_style():
    given = snakemake.input
    publish(fit_folders(given.models), Recipe(**snakemake.params.recipe), list(map(Path, given.files)))
