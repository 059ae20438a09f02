"""Figure 9: references that miss the far south."""

from matplotlib.figure import Figure

from skyrecal.figures.mollweide import outline
from skyrecal.studies.paper.figures import panels
from skyrecal.studies.paper.runs import Study


def masked_sky(study: Study) -> Figure:
    (run,) = study.runs
    figure, axes = panels.panel_grid(panels.mean_sky(run), panels.sky_sigma(run), *panels.errors_before_and_after(run))
    unseen = run.unseen()
    for panel_axes, colour in zip(axes, ("white", "white", "black", "black"), strict=True):
        outline(panel_axes, unseen, colour)
    return figure
