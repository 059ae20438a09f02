from skyrecal.simulate.scenario import Scenario
from skyrecal.studies.pipeline.findings import verdict_table
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.layout import RunKey
from skyrecal.studies.pipeline.table_files import write_table

with logged(snakemake.log[0]):
    params = snakemake.params
    scenarios = {name: Scenario(**survey) for name, survey in params.scenarios.items()}
    table = verdict_table([RunKey(*run) for run in params.runs], scenarios, params.analyses)
    write_table(f"{params.prefix}verdicts", table)
