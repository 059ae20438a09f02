"""Figure 9: references that miss the far south."""

from matplotlib.figure import Figure

from skyrecal.figures.paper import panels
from skyrecal.figures.paper.overlays import outline
from skyrecal.paper.runs import Study


def masked_sky(study: Study) -> Figure:
    (run,) = study.runs
    figure, axes = panels.panel_grid(panels.mean_sky(run), panels.sky_sigma(run), *panels.errors_before_and_after(run))
    unseen = run.unseen()
    for panel_axes, colour in zip(axes, ("white", "white", "black", "black"), strict=True):
        outline(panel_axes, unseen, colour)
    return figure
