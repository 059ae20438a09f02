from skyrecal.io.atomic import write_text
from skyrecal.simulate.skies import download_sky
from skyrecal.studies.paper.mock_files import write_temperature
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    sky_k, name = download_sky(snakemake.wildcards.model)
    write_temperature(snakemake.output.map, sky_k)
    write_text(snakemake.output.name, name)
