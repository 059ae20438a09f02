import sys
from pathlib import Path

from skyrecal.io.atomic import write_text
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import read_sky
from skyrecal.studies.paper.mock_files import write_temperature
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    source, name_file = [*snakemake.params.files, None, None][:2]
    if source is None:
        sky_k, name = builtin_sky(snakemake.params.nside), "builtin (synthetic)"
    else:
        sky_k, warnings = read_sky(Path(source), snakemake.params.nside)
        name = Path(name_file).read_text(encoding="utf-8") if name_file else Path(source).name
        for warning in warnings:
            for stream in (sys.stderr, sys.__stderr__):
                print(f"warning: {warning}", file=stream)
    write_temperature(snakemake.output.map, sky_k)
    write_text(snakemake.output.name, name)
