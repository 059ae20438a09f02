from pathlib import Path

from skyrecal.io.tables import write_csv
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import read_sky, without_cmb
from skyrecal.simulate.templates import load_templates
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.validation.sky_benchmark import measure_sky_model

with logged(snakemake.log[0]):
    nside, source = int(snakemake.wildcards.nside), snakemake.input.get("map")
    sky_k = without_cmb(read_sky(Path(source), nside)[0] if source else builtin_sky(nside))
    write_csv(Path(snakemake.output[0]), measure_sky_model(sky_k, load_templates(nside)))
