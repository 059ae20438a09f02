import yaml

from skyrecal.studies.pipeline.jobs import logged, write_text

with logged(snakemake.log[0]):
    write_text(snakemake.output[0], yaml.safe_dump(snakemake.params.analysis, sort_keys=False))
