from skyrecal.simulate.scenario import Scenario
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.overview import scenario_table
from skyrecal.studies.pipeline.table_files import write_table

with logged(snakemake.log[0]):
    scenarios = {name: Scenario(**survey) for name, survey in snakemake.params.scenarios.items()}
    write_table("scenarios", scenario_table(scenarios, snakemake.params.draws))
