import pandas as pd

from skyrecal.figures.style import figure_style, save_figure
from skyrecal.io.tables import write_csv
from skyrecal.studies.haslam.correction import fit_folders, read_draws
from skyrecal.studies.haslam.figures import recovery_figure
from skyrecal.studies.haslam.recovery import RELEASE_STEP, recovery
from skyrecal.studies.pipeline.jobs import logged

with logged(snakemake.log[0]), figure_style():
    others = {fit.name: read_draws(fit) for fit in fit_folders(snakemake.input)}
    baseline = others.pop("baseline")
    rows = [
        {"fit": name, **recovery(baseline, other, snakemake.params.injections.get(name, RELEASE_STEP))}
        for name, other in others.items()
    ]
    write_csv(snakemake.output[0], pd.DataFrame(rows))
    save_figure(recovery_figure(baseline, others), snakemake.output[1])
