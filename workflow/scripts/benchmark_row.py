from pathlib import Path
from tempfile import TemporaryDirectory

from skyrecal.io.tables import write_csv
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import read_sky, without_cmb
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.validation.benchmark import measure
from skyrecal.studies.validation.whole_fits import measure_whole_fit

with logged(snakemake.log[0]):
    nside, source, params = int(snakemake.wildcards.nside), snakemake.input.get("map"), snakemake.params
    sky_k = without_cmb(read_sky(Path(source), nside)[0] if source else builtin_sky(nside))
    if case := snakemake.wildcards.get("case"):
        with TemporaryDirectory() as folder:
            row = measure_whole_fit(case, sky_k, Path(folder), draws=params.draws, commit=params.commit)
    else:
        row = measure(snakemake.wildcards.variant, sky_k, draws=params.draws, gibbs_seconds=params.gibbs_seconds)
    write_csv(Path(snakemake.output[0]), row)
