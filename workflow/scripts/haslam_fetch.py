from pathlib import Path

from skyrecal.studies.haslam.downloads import fetch
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    print(fetch(Path(snakemake.output[0]), snakemake.params.entry, snakemake.params.mirror))
