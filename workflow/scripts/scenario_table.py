from skyrecal.pipeline.jobs import logged
from skyrecal.pipeline.overview import scenario_table
from skyrecal.pipeline.table_files import write_table
from skyrecal.simulate.scenario import Scenario

with logged(snakemake.log[0]):
    scenarios = {name: Scenario(**survey) for name, survey in snakemake.params.scenarios.items()}
    write_table("scenarios", scenario_table(scenarios, snakemake.params.draws))
