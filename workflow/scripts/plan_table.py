import pandas as pd

from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.table_files import write_table
from skyrecal.studies.validation.plan_trials import plan_table

with logged(snakemake.log[0]):
    write_table("plan_validation", plan_table(pd.concat(map(pd.read_csv, snakemake.input), ignore_index=True)))
