from skyrecal.simulate.downloads import download_sky
from skyrecal.studies.paper.mock_files import write_temperature
from skyrecal.studies.pipeline.jobs import logged, write_text

with logged(snakemake.log[0]):
    sky_k, name = download_sky(snakemake.wildcards.model)
    write_temperature(snakemake.output.map, sky_k)
    write_text(snakemake.output.name, name)
