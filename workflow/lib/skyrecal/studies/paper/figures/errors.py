"""Figures 4, 7 and 8: how the errors of the sky and of the gains are spread, and how they go together."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skyrecal.studies.paper.figures.panels import COLUMN_INCHES, MEAN_GAIN, MEAN_SKY, PAGE_INCHES, TRUE_GAIN, TRUE_SKY
from skyrecal.studies.paper.runs import Study

# Colour, line and marker. The colours and lines are the paper's.
PAPER_STYLES = {
    "STD": ("tab:blue", "--", "o"),
    "LXNOISE": ("tab:orange", ":", "s"),
    "HXNOISE": ("tab:green", "-", "^"),
    "LHNOISE": ("tab:red", "--", "v"),
    "CHNOISE": ("tab:cyan", ":", "D"),
}
OTHER_STYLES = (("tab:purple", "-.", "P"), ("tab:brown", "-", "X"), ("tab:pink", "--", "<"), ("0.3", ":", ">"))


def _styles(study: Study) -> list[tuple[str, str, str]]:
    others = cycle(OTHER_STYLES)
    return [PAPER_STYLES.get(key.scenario) or next(others) for key in study.keys]


def _error_plane() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(COLUMN_INCHES, 3.6))
    axes = figure.subplots()
    axes.set(xlabel=f"{MEAN_GAIN} $-$ {TRUE_GAIN}", ylabel=f"Zone mean of {MEAN_SKY} $-$ {TRUE_SKY} [K]")
    axes.axhline(0, color="0.85", linewidth=0.6, zorder=0)
    axes.axvline(0, color="0.85", linewidth=0.6, zorder=0)
    axes.locator_params(nbins=6)
    return figure, axes


def sky_against_gain(study: Study) -> Figure:
    (run,) = study.runs
    figure, axes = _error_plane()
    gain, sky_k = run.gain_error, run.zone_sky_error_k()
    axes.plot(gain, sky_k, "o", markersize=4, alpha=0.75, markeredgewidth=0)
    slope_k = float(gain @ sky_k / (gain @ gain))
    label = f"Fit through the origin, slope ${slope_k:.1f}$ K"
    axes.axline((0, 0), slope=slope_k, color="black", linestyle="--", linewidth=0.9, label=label)
    axes.legend(loc="upper right")
    return figure


def sky_against_gain_by_case(study: Study) -> Figure:
    figure, axes = _error_plane()
    for run, (colour, _, marker) in zip(study.runs, _styles(study), strict=True):
        axes.plot(
            run.gain_error,
            run.zone_sky_error_k(),
            marker,
            color=colour,
            markersize=4,
            markerfacecolor="none",
            markeredgewidth=0.8,
            label=run.key.scenario,
        )
    axes.legend(loc="upper right", frameon=True)
    return figure


def noise_histograms(study: Study) -> Figure:
    figure = Figure(figsize=(PAGE_INCHES, 5.4))
    axes = figure.subplots(2, 2).ravel()
    layouts = (
        (f"{MEAN_SKY} / {TRUE_SKY}", "pixels", np.linspace(0.9, 1.1, 41)),
        (f"{MEAN_SKY} $-$ {TRUE_SKY} [K]", "pixels [K$^{-1}$]", np.linspace(-2, 2, 41)),
        (f"{MEAN_GAIN} / {TRUE_GAIN}", "zones", np.linspace(0.95, 1.05, 26)),
        (f"{MEAN_GAIN} $-$ {TRUE_GAIN}", "zones", np.linspace(-0.05, 0.05, 26)),
    )
    for run, (colour, line, _) in zip(study.runs, _styles(study), strict=True):
        error_k = run.sky_error_k()
        samples = (1 + error_k / study.sky_k, error_k, 1 + run.gain_error / run.true_gains, run.gain_error)
        for panel, (_, _, edges), values in zip(axes, layouts, samples, strict=True):
            # Values past the range stay in the normalisation, so that a wider case looks lower.
            density = np.histogram(values, edges)[0] / (values.size * np.diff(edges))
            panel.stairs(density, edges, color=colour, linestyle=line, linewidth=1.2, label=run.key.scenario)
    for panel, (label, counted, edges) in zip(axes, layouts, strict=True):
        panel.set(xlabel=label, ylabel=f"Density of {counted}", xlim=edges[[0, -1]])
        panel.locator_params(axis="x", nbins=5)
    axes[2].legend(loc="upper left")
    return figure
