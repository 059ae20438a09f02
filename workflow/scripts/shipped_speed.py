from threadpoolctl import threadpool_limits

from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.table_files import write_table
from skyrecal.studies.validation.shipped_speed import shipped_speed

with logged(snakemake.log[0]), threadpool_limits(1):
    write_table("radio_sky_speed", shipped_speed())
