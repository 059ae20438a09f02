import pandas as pd

from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.table_files import write_table
from skyrecal.studies.validation.sky_errors import sky_error_table

with logged(snakemake.log[0]):
    rows = pd.concat(map(pd.read_csv, snakemake.input), ignore_index=True)
    write_table("sky_errors", sky_error_table(rows))
