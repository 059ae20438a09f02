import json

from skyrecal.io.atomic import write_text
from skyrecal.simulate.mock import zone_maps
from skyrecal.simulate.streams import mock_rng, split
from skyrecal.studies.paper.mock_files import choose_pixels, read_true_sky, write_zones
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    counts = snakemake.params.zones
    zones = zone_maps(read_true_sky(), subzones=counts["subzones"], spectral_zones=counts["spectral"])
    write_zones(zones)
    pixels = choose_pixels(zones.spectral, split(mock_rng(snakemake.params.seed)).pixels)
    write_text(snakemake.output.pixels, json.dumps(pixels))
