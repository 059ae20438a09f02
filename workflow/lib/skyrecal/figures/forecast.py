"""The plot of `skyrecal forecast`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skyrecal.checks.forecast import Errors, Forecast
from skyrecal.figures.style import Figures, draw_sky, sky_axes
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import declination_deg, nside_of

_BANDS, _MOST_CURVES = 18, 7


def forecast_figures(
    forecast: Forecast, candidates: pd.DataFrame, frame: Frame, frequency_mhz: float | None
) -> Figures:
    figure, errors = Figure(figsize=(9, 6.4)), forecast.errors
    figure.suptitle(f"Forecast: the plan's references give the gain to {100 * errors.gain_rms_sd:.2g}% rms")
    grid = figure.add_gridspec(2, 2)
    for place, values, label, title in (
        (grid[0, 0], 100 * errors.gain_sigma, r"$\sigma_g$ [%]", "Error of the gain"),
        (grid[0, 1], errors.sigma_k, r"$\sigma_T$ [K]", "Error of the recalibrated map"),
    ):
        low, high = np.nanpercentile(values, [0, 99.5])
        limits = max(low, 1e-3 * high) / 1.01, 1.01 * high
        norm = "log" if limits[1] > 10 * limits[0] else None
        draw_sky(sky_axes(figure, place), values, label=label, title=title, limits=limits, norm=norm, frame=frame)
    stages = {"the references": errors} | {f"+ {name}": own for name, own in forecast.added_in_turn.items()}
    _draw_profiles(figure.add_subplot(grid[1, 0] if len(candidates) else grid[1, :]), stages, frame)
    if len(candidates):
        _draw_candidates(figure.add_subplot(grid[1, 1]), candidates, errors, frequency_mhz)
    yield "forecast", figure


def _draw_profiles(axes: Axes, stages: Mapping[str, Errors], frame: Frame) -> None:
    edges = np.linspace(-90, 90, _BANDS + 1)
    band = np.digitize(declination_deg(nside_of(next(iter(stages.values())).gain_sigma), frame), edges[1:-1])
    for name, errors in list(stages.items())[:_MOST_CURVES]:
        variance = pd.Series(errors.gain_sigma**2).groupby(band).mean().reindex(range(_BANDS))
        axes.stairs(100 * np.sqrt(variance), edges, baseline=None, label=name)
    axes.set(xlabel="declination [deg]", ylabel=r"rms $\sigma_g$ [%]", title="Across the sky, with each choice in turn")
    axes.set(xlim=(-90, 90), xticks=range(-90, 91, 30), ylim=(0, None))
    axes.legend(fontsize=7)


def _draw_candidates(axes: Axes, table: pd.DataFrame, errors: Errors, frequency_mhz: float | None) -> None:
    """The error by which they are ranked. Maps have no latitude, and are drawn as lines."""
    column = "sky_rms_sd" if frequency_mhz else "gain_rms_sd"
    label = f"rms error of the sky at {frequency_mhz:g} MHz [%]" if frequency_mhz else r"rms $\sigma_g$ [%]"
    without = getattr(errors, column)
    axes.axhline(100 * without, color="0.3", linewidth=0.8, label="no candidate")
    axes.plot(table["latitude_deg"], 100 * table[column], "o", markersize=4, label="a scan")
    if len(maps := table[table["latitude_deg"].isna()]):
        axes.hlines(100 * maps[column], -90, 90, color="C1", linestyle="--", linewidth=0.8, label="maps")
    best = table.iloc[0]
    axes.set(xlabel="latitude of the site [deg]", ylabel=label, xlim=(-92, 92), ylim=(0, 110 * without))
    axes.set(xticks=range(-90, 91, 30), title=f"Each candidate alone\nThe best is {best['name']}")
    axes.legend(fontsize=7)
