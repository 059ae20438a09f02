from skyrecal.studies.paper.mock_files import write_paper_prior
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    write_paper_prior(snakemake.params.width, snakemake.params.seed)
