from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.provenance import provenance_table
from skyrecal.studies.pipeline.table_files import write_table

with logged(snakemake.log[0]):
    params = snakemake.params
    write_table("provenance", provenance_table(params.settings, snakemake.input.sky, params.fit_code))
