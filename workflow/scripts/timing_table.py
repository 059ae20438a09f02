import pandas as pd

from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.table_files import write_table

with logged(snakemake.log[0]):
    write_table(snakemake.rule, pd.concat(map(pd.read_csv, snakemake.input)))
