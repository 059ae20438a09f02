from skyrecal.studies.pipeline.tables import provenance_table, write_table
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    params = snakemake.params
    write_table("provenance", provenance_table(params.settings, snakemake.input.sky, params.fit_code))
