import sys

from skyrecal.errors import InputError
from skyrecal.studies.haslam.downloads import download
from skyrecal.studies.pipeline.terminal import logged

terminal = sys.stderr
with logged(snakemake.log[0]):
    params = snakemake.params
    outcomes = list(download(params.folder, params.manifest, params.mirror))
    for stream in (sys.stdout, terminal):
        print(*([message for _, message in outcomes] or ["No file is missing."]), sep="\n", file=stream)
    if failures := sum(failed for failed, _ in outcomes):
        raise InputError(f"data: {failures} files could not be fetched. Those that could are kept.")
