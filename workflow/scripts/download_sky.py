from skyrecal.paper.mock_files import write_temperature
from skyrecal.pipeline.jobs import logged, write_text
from skyrecal.simulate.downloads import download_sky

with logged(snakemake.log[0]):
    sky_k, name = download_sky(snakemake.wildcards.model)
    write_temperature(snakemake.output.map, sky_k)
    write_text(snakemake.output.name, name)
