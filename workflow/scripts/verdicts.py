from skyrecal.simulate.scenario import Scenario
from skyrecal.studies.pipeline.findings import verdict_table
from skyrecal.studies.pipeline.layout import RunKey
from skyrecal.studies.pipeline.tables import write_table
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    study = snakemake.params.study
    scenarios = {name: Scenario(**survey) for name, survey in study["scenarios"].items()}
    table = verdict_table([RunKey(*run) for run in study["runs"]], scenarios, snakemake.params.analyses)
    write_table(f"{snakemake.wildcards.prefix}verdicts", table)
