import healpy as hp
import pandas as pd

from skyrecal.io.tables import write_csv
from skyrecal.parallel import capped_libraries
from skyrecal.simulate.templates import load_templates
from skyrecal.studies.paper.mock_files import read_true_sky
from skyrecal.studies.pipeline.terminal import logged
from skyrecal.studies.validation.calibration import run_trials, trial_rng
from skyrecal.studies.validation.plan_trials import run_trial
from skyrecal.studies.validation.sky_errors import run_sky_trials

with logged(snakemake.log[0]), capped_libraries(1):
    study, case = snakemake.wildcards.study, snakemake.wildcards.case
    fits, seed = snakemake.params.fits, snakemake.params.seed
    first, last = map(int, snakemake.wildcards.repeats.split("-"))
    repeats = range(first, last + 1)
    sky_k = read_true_sky()
    if study == "plan_validation":
        rows = pd.concat(run_trial(case, sky_k, repeat, trial_rng(case, repeat, seed)) for repeat in repeats)
    else:
        run = run_trials if study == "calibration" else run_sky_trials
        templates = load_templates(hp.get_nside(sky_k), **fits["templates"])
        rows = run(case, sky_k, repeats, draws=fits["draws"], seed=seed, templates=templates)
    write_csv(snakemake.output[0], rows)
