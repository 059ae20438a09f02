from skyrecal.simulate.scenario import Scenario
from skyrecal.studies.paper.mock_analysis import write_analysis
from skyrecal.studies.pipeline.jobs import logged
from skyrecal.studies.pipeline.layout import RunKey

with logged(snakemake.log[0]):
    params = snakemake.params
    write_analysis(RunKey(**snakemake.wildcards), Scenario(**params.survey), params.gain, params.sampler)
