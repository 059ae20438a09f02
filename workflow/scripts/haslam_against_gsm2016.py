import skyrecal
from skyrecal.io.tables import write_csv
from skyrecal.studies.haslam.against_gsm2016 import against_gsm2016
from skyrecal.studies.haslam.correction import fit_folders
from skyrecal.studies.haslam.gsm2016 import gsm2016
from skyrecal.studies.pipeline.jobs import logged

with logged(snakemake.log[0]):
    given = snakemake.input
    fits = {fit.name: fit for fit in fit_folders([*given.without_74, *given.with_edges])}
    ours = skyrecal.open_sky_model(given.radio_sky)
    write_csv(snakemake.output[0], against_gsm2016(ours, gsm2016(*given.gsm2016), snakemake.params.references, **fits))
