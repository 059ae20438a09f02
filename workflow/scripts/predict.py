from pathlib import Path

from skyrecal.prediction import predict
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    options = dict(snakemake.params.settings)
    options["instrument"] = options["instrument"] and Path(options["instrument"]).expanduser()
    predict(
        Path(snakemake.input[0]),
        Path(snakemake.output[0]),
        seed=snakemake.params.seed,
        threads=snakemake.threads,
        **options,
    )
