"""Figures 4, 7 and 8: how the errors of the sky and of the gains are spread, and how they go together."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from skyrecal.arrays import Floats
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
ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}  # where a legend hides no point


def _styles(study: Study) -> list[tuple[str, str, str]]:
    others = cycle(OTHER_STYLES)
    return [PAPER_STYLES.get(key.scenario) or next(others) for key in study.keys]


def _error_plane() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(COLUMN_INCHES, 4.0))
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
    axes.legend(**ABOVE)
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
    axes.legend(**ABOVE, ncols=3, columnspacing=1, handletextpad=0.2)
    return figure


def noise_histograms(study: Study) -> Figure:
    """Every value is counted. The pixels' axes are logarithmic, so that one pixel in the tail shows."""
    figure = Figure(figsize=(PAGE_INCHES, 5.6))
    axes = figure.subplots(2, 2).ravel()
    errors_k = [run.sky_error_k() for run in study.runs]
    histograms: tuple[tuple[str, str, int, list[Floats]], ...] = (
        (f"{MEAN_SKY} / {TRUE_SKY}", "Pixels", 1, [error_k / study.sky_k for error_k in errors_k]),
        (f"{MEAN_SKY} $-$ {TRUE_SKY} [K]", "Pixels", 0, errors_k),
        (f"{MEAN_GAIN} / {TRUE_GAIN}", "Zones", 1, [run.gain_error / run.true_gains for run in study.runs]),
        (f"{MEAN_GAIN} $-$ {TRUE_GAIN}", "Zones", 0, [run.gain_error for run in study.runs]),
    )
    for panel, (label, counted, centre, errors) in zip(axes, histograms, strict=True):
        reach = 1.02 * max(np.abs(error).max() for error in errors)
        edges = np.linspace(-reach, reach, 62)
        core = 2 * max(np.percentile(np.abs(error), 99.9) for error in errors)
        if not centre and reach > 2 * core:  # a few bright pixels would squeeze the rest into three bins
            tail = np.geomspace(core, reach, 11)[1:]
            edges = np.concatenate([-tail[::-1], np.linspace(-core, core, 42), tail])
            panel.set_xscale("symlog", linthresh=core, linscale=2 * np.log10(reach / core))
            ticks = [float(f"{tick:.1g}") for tick in (core / 2, core, 0.65 * reach)]
            panel.set_xticks([0, *ticks, *np.negative(ticks)])
            panel.xaxis.set_major_formatter(ScalarFormatter())
            label += f", logarithmic beyond ±{core:.2g}"
        else:
            panel.locator_params(axis="x", nbins=5)
        for error, key, (colour, line, _) in zip(errors, study.keys, _styles(study), strict=True):
            counts = np.histogram(error, edges)[0]
            panel.stairs(counts, centre + edges, color=colour, linestyle=line, linewidth=1.2, label=key.scenario)
        panel.set(xlabel=label, ylabel=f"{counted} per bin")
        if counted == "Pixels":
            panel.set(yscale="log", ylim=(0.5, None))
    axes[0].legend(**ABOVE, ncols=3, columnspacing=1)
    return figure
