from pathlib import Path

from skyrecal.studies.haslam.derived import make
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    make(Path(snakemake.output[0]), snakemake.params.arguments)
