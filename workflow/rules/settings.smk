# The settings, merged and checked. A bad one stops the run here, before any job.

import os
import sys
from pathlib import Path

from skyrecal.errors import InputError
from skyrecal.launcher import expose_interpreter
from skyrecal.studies.pipeline.layers import merge_layers
from skyrecal.studies.pipeline.terminal import show_progress
from skyrecal.studies.pipeline.user_files import inspect_analyses, instrument_files

try:
    DEFAULTS = Path(workflow.basedir, "config.yaml")
    LAYERS = merge_layers(DEFAULTS, workflow.configfiles, config)
    # layout.py reads this on import, here and in each job's script. Snakemake's pathvars would reach only the rules.
    os.environ.update(SKYRECAL_RESULTS=LAYERS["results"])

    from skyrecal.studies.haslam.files import Recipe
    from skyrecal.studies.haslam.variants import plan_study
    from skyrecal.studies.pipeline.config import load_config

    SETTINGS = load_config(LAYERS)
    ANALYSES = inspect_analyses(SETTINGS.analyses)
    PLANS = inspect_analyses(SETTINGS.plans, "plans")
    INSTRUMENT = instrument_files(SETTINGS.predictions.instrument)
    # A copy of the workflow without the examples still reproduces the paper.
    EXAMPLE = Path(workflow.basedir, "examples", "haslam")
    STUDY = EXAMPLE.is_dir() and plan_study(Recipe.read(EXAMPLE), SETTINGS.haslam)
except InputError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

expose_interpreter()
if workflow.is_main_process:
    show_progress(workflow.output_settings)
config.update(SETTINGS.model_dump())  # for the report
