from pathlib import Path

from skyrecal.io.tables import write_csv
from skyrecal.studies.paper.mock_files import read_true_sky
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.validation.calibration import run_trials

with logged(snakemake.log[0]):
    job, params = snakemake.wildcards, snakemake.params
    repeats = range(int(job.first), int(job.last) + 1)
    trials = run_trials(job.case, read_true_sky(), repeats, draws=params.draws, seed=params.seed)
    write_csv(Path(snakemake.output[0]), trials)
