from skyrecal.simulate.scenario import Scenario
from skyrecal.studies.paper.mock_analysis import write_analysis
from skyrecal.studies.pipeline.layout import RunKey
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    params = snakemake.params
    write_analysis(RunKey(**snakemake.wildcards), Scenario(**params.survey), params.gain, params.sampler)
