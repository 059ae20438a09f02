import pandas as pd

from skyrecal.io.tables import write_csv
from skyrecal.studies.haslam.correction import fit_folders, pooled_draws
from skyrecal.studies.haslam.tables import left_out_table
from skyrecal.studies.pipeline.jobs import logged

with logged(snakemake.log[0]):
    draws = pooled_draws(fit_folders(snakemake.input.models))
    write_csv(snakemake.output[0], left_out_table(pd.read_csv(snakemake.input.check), draws))
