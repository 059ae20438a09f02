from pathlib import Path

import skyrecal
from skyrecal.analysis.report import describe_fit
from skyrecal.analysis.run import run_one_chain
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    analysis, out = Path(snakemake.params.analysis), Path(snakemake.output[0]).parent
    options = {"threads": snakemake.threads, "progress": True}
    if chain := snakemake.wildcards.get("chain"):
        run_one_chain(analysis, out, int(chain), **options)
    else:
        summary = skyrecal.fit(analysis, out, plots=snakemake.params.plots, **options)
        print(describe_fit(summary), *summary["warnings"], sep="\n")
