from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from skyrecal.io.tables import write_csv
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import read_sky, without_cmb
from skyrecal.studies.pipeline.terminal import logged
from skyrecal.studies.validation.benchmark import measure
from skyrecal.studies.validation.probe import in_new_process, whole_fit
from skyrecal.studies.validation.sky_speed import shipped_speed

with logged(snakemake.log[0]), threadpool_limits(1):
    given, wildcards = snakemake.input, snakemake.wildcards
    if wildcards.measure == "shipped_sky":
        rows = shipped_speed()
    elif wildcards.case == "rebuild":
        rows = pd.DataFrame([{"case": "rebuild"} | in_new_process(whole_fit, Path(given.analysis))])
    else:
        nside = int(wildcards.nside)
        sky_k = read_sky(Path(given.sky[0]), nside)[0] if given.sky else builtin_sky(nside)
        rows = measure(wildcards.measure, wildcards.case, without_cmb(sky_k), **snakemake.params.options)
    write_csv(snakemake.output[0], rows)
