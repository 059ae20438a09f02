from skyrecal.paper.jobs import logged
from skyrecal.paper.mock_files import write_paper_prior

with logged(snakemake.log[0]):
    write_paper_prior(snakemake.params.width, snakemake.params.seed)
