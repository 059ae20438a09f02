import sys

from skyrecal.io.atomic import write_text
from skyrecal.studies.pipeline.terminal import logged

if snakemake.params.is_told:
    print(snakemake.params.text, file=sys.stderr)
with logged(snakemake.log[0]):
    write_text(snakemake.output[0], snakemake.params.text)
