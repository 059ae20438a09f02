from pathlib import Path

import healpy as hp

from skyrecal.io.tables import write_csv
from skyrecal.simulate.templates import load_templates
from skyrecal.studies.paper.mock_files import read_true_sky
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.validation.sky_errors import run_sky_trials

with logged(snakemake.log[0]):
    job, params = snakemake.wildcards, snakemake.params
    sky_k = read_true_sky()
    templates = load_templates(hp.get_nside(sky_k), **params.templates)
    rows = run_sky_trials(job.case, sky_k, [int(job.repeat)], draws=params.draws, seed=params.seed, templates=templates)
    write_csv(Path(snakemake.output[0]), rows)
