from skyrecal.figures.paper.render import render
from skyrecal.paper.runs import load_study
from skyrecal.pipeline.jobs import logged

with logged(snakemake.log[0]):
    params = snakemake.params
    render(params.module, params.function, load_study(**params.study), *snakemake.output)
