from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.overview import verdict_table
from skyrecal.studies.pipeline.table_files import write_table

with logged(snakemake.log[0]):
    write_table("verdicts", verdict_table(dict(zip(snakemake.params.fits, snakemake.input, strict=True))))
