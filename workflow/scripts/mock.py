from skyrecal.simulate.mock import observe_scenario
from skyrecal.simulate.scenario import Scenario
from skyrecal.simulate.streams import mock_rng
from skyrecal.studies.paper.mock_files import read_true_sky, read_zones, write_mock
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    scenario, rng = Scenario(**snakemake.params.survey), mock_rng(snakemake.params.seed)
    write_mock(snakemake.wildcards.scenario, observe_scenario(read_true_sky(), scenario, rng, read_zones()))
