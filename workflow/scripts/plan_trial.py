from skyrecal.analysis.threads import capped_libraries
from skyrecal.io.tables import write_csv
from skyrecal.studies.paper.mock_files import read_true_sky
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.validation.calibration import trial_rng
from skyrecal.studies.validation.plan_trials import run_trial

with logged(snakemake.log[0]), capped_libraries(1):
    case, repeat = snakemake.wildcards.case, int(snakemake.wildcards.repeat)
    rng = trial_rng(case, repeat, snakemake.params.seed)
    write_csv(snakemake.output[0], run_trial(case, read_true_sky(), repeat, rng))
