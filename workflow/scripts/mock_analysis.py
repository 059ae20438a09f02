from skyrecal.paper.mock_analysis import write_analysis
from skyrecal.pipeline.jobs import logged
from skyrecal.pipeline.layout import RunKey
from skyrecal.simulate.scenario import Scenario

with logged(snakemake.log[0]):
    params = snakemake.params
    write_analysis(RunKey(**snakemake.wildcards), Scenario(**params.survey), params.gain, params.sampler)
