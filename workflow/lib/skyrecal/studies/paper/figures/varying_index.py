"""Figures 10 to 12: a spectral index that is fitted zone by zone."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from skyrecal.figures.mollweide import HALO, pixel_positions
from skyrecal.figures.style import sky_axes
from skyrecal.studies.paper.figures import panels
from skyrecal.studies.paper.figures.panels import MEAN_INDEX, PAGE_INCHES, TRUE_INDEX, Panel
from skyrecal.studies.paper.runs import Run, Study

SED_FREQUENCIES_MHZ = np.array([50.0, 75.0, 100.0, 125.0, 150.0, 408.0])


def varying_index(study: Study) -> Figure:
    (run,) = study.runs
    true = run.truth.index_map
    fitted = run.draws["index"].mean(axis=(0, 1))[study.zones.spectral]
    return panels.panel_grid(
        panels.mean_sky(run),
        panels.fractional_sky(run),
        *panels.errors_before_and_after(run),
        Panel(fitted, "Posterior mean of the spectral index", MEAN_INDEX),
        panels.fractional(fitted, true, (MEAN_INDEX, TRUE_INDEX)),
    )[0]


def correlation_matrix(study: Study) -> Figure:
    (run,) = study.runs
    figure = Figure(figsize=(PAGE_INCHES, 3.3))
    grid = figure.add_gridspec(1, 2)
    _draw_correlations(figure.add_subplot(grid[0]), run)

    axes = sky_axes(figure, grid[1])
    Panel(run.truth.index_map, "Strip (red) and the pixels of Figure 12", TRUE_INDEX).draw(axes)
    axes.plot(*pixel_positions(study.nside, run.pixels["strip"]), "s", color="red", markersize=0.8)
    for zone, (x, y) in enumerate(zip(*pixel_positions(study.nside, run.pixels["sed"]), strict=True)):
        axes.plot(
            x,
            y,
            "*",
            color=f"C{zone}",
            markersize=11,
            markeredgecolor="white",
            markeredgewidth=0.7,
            clip_on=False,
            zorder=4,
        )
        axes.text(x - np.copysign(0.17, x), y, str(zone + 1), fontweight="bold", zorder=4, **HALO)
    return figure


def _draw_correlations(axes: Axes, run: Run) -> None:
    draws = np.hstack(list(run.pixel_draws("strip").values()))
    with np.errstate(divide="ignore", invalid="ignore"):  # a stuck chain leaves blanks
        standard = ((draws - draws.mean(axis=0)) / draws.std(axis=0)).astype(np.float32)
    shown = axes.imshow(standard.T @ standard / len(standard), cmap="PuOr", vmin=-1, vmax=1, interpolation_stage="data")
    count = len(run.pixels["strip"])
    for axis, rule in ((axes.xaxis, axes.axvline), (axes.yaxis, axes.axhline)):
        axis.set_ticks(count * np.array([0.5, 1.5, 2.5]), ["$s$", "$g$", r"$\beta$"], fontsize=10)
        for border in (count, 2 * count):
            rule(border - 0.5, color="black", linewidth=0.5)
    axes.tick_params(length=0)
    axes.set_title(f"{count} consecutive pixels")
    axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.045, 1)), label="Correlation coefficient")


def spectra(study: Study) -> Figure:
    (run,) = study.runs
    figure = Figure(figsize=(PAGE_INCHES, 3.5))
    left, right = figure.subplots(1, 2)
    draws_k, true_k = run.spectra_k(SED_FREQUENCIES_MHZ)
    mean_k, sigma_k = draws_k.mean(axis=0), draws_k.std(axis=0)
    curve_mhz = np.geomspace(45, 450, 30)
    curves_k = run.spectra_k(curve_mhz)[0].mean(axis=0)
    shifts = np.geomspace(0.94, 1.06, len(true_k))
    for zone, shift in enumerate(shifts):
        label, colour = rf"Pixel {zone + 1}: $\beta={run.truth.indices[zone]:.2f}$", f"C{zone}"
        left.plot(curve_mhz, curves_k[zone], color=colour, linewidth=0.8, label=label)
        left.plot(SED_FREQUENCIES_MHZ, mean_k[zone], "s", color=colour, markersize=5, markerfacecolor="none")
        left.plot(SED_FREQUENCIES_MHZ, true_k[zone], "x", color=colour, markersize=4)
        error, sigma = 100 * (mean_k[zone] / true_k[zone] - 1), 100 * sigma_k[zone] / true_k[zone]
        right.errorbar(shift * SED_FREQUENCIES_MHZ, error, sigma, fmt="s", color=colour, elinewidth=0.9)
    keys = [
        Line2D([], [], marker=marker, color="black", markersize=5, markerfacecolor="none", linestyle="", label=label)
        for marker, label in (("s", "Posterior mean"), ("x", "Truth"))
    ]
    left.add_artist(left.legend(handles=keys, loc="lower left"))
    left.legend(loc="upper right", handlelength=1.2, labelspacing=0.25)
    left.set(yscale="log", ylabel=r"$s_\nu$ [K]")
    right.set(ylabel=r"$\langle s_\nu\rangle\ /\ s_{\nu,\mathrm{true}} - 1$ [%]")
    right.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    for axes in (left, right):
        axes.set(xscale="log", xlabel="Frequency [MHz]")
        axes.set_xticks([50, 75, 100, 150, 250, 408], ["50", "75", "100", "150", "250", "408"])
        axes.set_xticks([], minor=True)
    return figure
