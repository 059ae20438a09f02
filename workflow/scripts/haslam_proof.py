from pathlib import Path

import skyrecal
from skyrecal.io.tables import write_csv
from skyrecal.simulate.templates import gsm2016
from skyrecal.studies.haslam import proofs
from skyrecal.studies.haslam.against_gsm2016 import against_gsm2016
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    given, params = snakemake.input, snakemake.params
    fits = {Path(summary).parent.name: Path(summary).parent for summary in given.get("fits", ())}
    match snakemake.wildcards.proof:
        case "left_out":
            table = proofs.left_out_table(Path(given.check).parent)
        case "variants":
            table = proofs.variant_table(fits, params.injections)
        case "calibrators":
            table = proofs.calibrator_table(params.derived, given.catalogue)
        case "against_gsm2016":
            ours = skyrecal.open_sky_model(given.radio_sky)
            edges = Path(given.edges[0]) if given.edges else None
            table = against_gsm2016(ours, gsm2016(*given.gsm2016), params.references, fits.get("without_74"), edges)
    write_csv(snakemake.output[0], table)
