from skyrecal.studies.paper.figures.render import render
from skyrecal.studies.paper.runs import load_study
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    params = snakemake.params
    render(params.module, params.function, load_study(**params.study), *snakemake.output)
