"""Figure 1: the zones of the gain and of the spectral index."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from skyrecal.figures.mollweide import outline
from skyrecal.figures.style import draw_sky, sky_axes
from skyrecal.sky.zones import SURVEY_NAMES, survey_zones
from skyrecal.studies.paper.figures.panels import PAGE_INCHES, ROW_INCHES, TRUE_INDEX, Panel
from skyrecal.studies.paper.runs import Study

SURVEY_COLOURS = ("#77AADD", "#EE8866", "#EEDD88", "#FFAABB", "#99DDFF", "#44BB99", "#BBCC33")


def zones(study: Study) -> Figure:
    (scenario,) = study.scenarios
    figure = Figure(figsize=(PAGE_INCHES, ROW_INCHES + 0.3))
    grid = figure.add_gridspec(1, 2)
    left, right = sky_axes(figure, grid[0]), sky_axes(figure, grid[1])
    count = len(SURVEY_NAMES)
    bar = draw_sky(
        left,
        survey_zones(study.nside, "G", 1).astype(float),
        title=f"{np.unique(study.zones.gain).size} flux-scale zones",
        label="",
        limits=(-0.5, count - 0.5),
        cmap=ListedColormap(SURVEY_COLOURS),
    )
    bar.ax.set_visible(False)
    keys = [Patch(color=colour, label=name) for colour, name in zip(SURVEY_COLOURS, SURVEY_NAMES, strict=True)]
    left.legend(handles=keys, ncols=2, fontsize=7, loc="upper center", bbox_to_anchor=(0.5, 0), labelspacing=0.25)
    outline(left, study.zones.gain, "0.2")
    truth = study.truth(scenario)
    Panel(truth.index_map, f"{truth.indices.size} spectral zones", TRUE_INDEX).draw(right)
    return figure
