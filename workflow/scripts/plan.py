from pathlib import Path

from skyrecal import planning
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    params, out = snakemake.params, Path(snakemake.output[0]).parent
    if params.command == "simulate":
        planning.simulate(Path(params.file), out)
    elif params.command == "forecast":
        planning.forecast(Path(params.file), out, choose=params.choose, threads=snakemake.threads)
    else:
        planning.check(Path(params.file), out, threads=snakemake.threads)
