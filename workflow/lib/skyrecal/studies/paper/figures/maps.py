"""Figures 1, 2, 3, 5, 6 and 9: all-sky maps of one scenario."""

import matplotlib as mpl
import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from skyrecal.figures.mollweide import outline
from skyrecal.figures.style import draw_sky, sky_axes
from skyrecal.sky.zones import SURVEY_NAMES, survey_zones
from skyrecal.studies.paper.figures import panels
from skyrecal.studies.paper.figures.panels import (
    MEAN_GAIN,
    PAGE_INCHES,
    ROW_INCHES,
    TRUE_GAIN,
    TRUE_INDEX,
    TRUE_SKY,
    Panel,
    panel_grid,
)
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


def sky_maps(study: Study) -> Figure:
    (run,) = study.runs
    true = panels.brightness(study.sky_k, "True sky", TRUE_SKY)
    return panel_grid(true, panels.mean_sky(run), panels.fractional_sky(run), panels.sky_sigma(run))[0]


def gain_maps(study: Study) -> Figure:
    (run,) = study.runs
    true, fitted = run.truth.gain_map, run.fitted_map("GAIN")
    reach = max(0.15, np.abs(np.array([true, fitted]) - 1).max())
    return panel_grid(
        Panel(true, "True flux-scale factor", TRUE_GAIN, (1 - reach, 1 + reach), "PuOr_r"),
        Panel(fitted, "Posterior mean", MEAN_GAIN, (1 - reach, 1 + reach), "PuOr_r"),
        panels.fractional(fitted, true, (MEAN_GAIN, TRUE_GAIN), 6),
        Panel(run.fitted_map("GAIN_SIGMA"), "Posterior standard deviation", r"std($\Delta_g$)", norm="log"),
    )[0]


def improvement_factor(study: Study) -> Figure:
    (run,) = study.runs
    figure = Figure(figsize=(panels.COLUMN_INCHES, 3.4))
    colours = ListedColormap(["cyan", *mpl.colormaps["magma_r"](np.linspace(0.08, 0.9, 8))])
    bar = draw_sky(
        sky_axes(figure, figure.add_gridspec()[0]),
        run.improvement(),
        title=f"Improvement on the paper's prior, of width 0.1 {TRUE_SKY}",
        label=rf"0.1 {TRUE_SKY} / std($\Delta_s$)",
        cmap=colours,
        norm=BoundaryNorm(np.arange(1, 11), colours.N),
    )
    bar.set_ticks(range(1, 11))
    return figure


def corrected_sky(study: Study) -> Figure:
    (run,) = study.runs
    observed = panels.brightness(run.observed_k(), "Uncorrected map", r"$d_\mathrm{H}$")
    return panel_grid(observed, panels.mean_sky(run), *panels.errors_before_and_after(run))[0]


def masked_sky(study: Study) -> Figure:
    (run,) = study.runs
    figure, axes = panels.panel_grid(panels.mean_sky(run), panels.sky_sigma(run), *panels.errors_before_and_after(run))
    unseen = run.unseen()
    for panel_axes, colour in zip(axes, ("white", "white", "black", "black"), strict=True):
        outline(panel_axes, unseen, colour)
    return figure
