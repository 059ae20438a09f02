"""The figures of `skyrecal predict`."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from skyrecal.arrays import Floats, evenly
from skyrecal.figures.style import draw_sky, sky_axes


def sky_figure(maps: dict[float, tuple[Floats, Floats]], n_predicted: int, includes_cmb: bool) -> Figure:
    """A row for each frequency: the mean, and its error if it has one. `maps` may be a few of those predicted."""
    figure = Figure(figsize=(8, 0.4 + 2.75 * len(maps)))
    if len(maps) < n_predicted:
        figure.suptitle(f"{len(maps)} of the {n_predicted} predicted frequencies; the FITS files have them all")
    grid = figure.add_gridspec(len(maps), 2)
    for row, (frequency_mhz, (sky_k, sigma_k)) in enumerate(maps.items()):
        title = f"{frequency_mhz:g} MHz, {'with' if includes_cmb else 'without'} the CMB"
        panels = [(sky_k, "Temperature [K]", title, "inferno")]
        if np.isfinite(sigma_k).any():
            panels.append((100 * sigma_k / sky_k, "Error [%]", "Error of each pixel", "viridis"))
        for column, (values, label, title, cmap) in enumerate(panels):
            low, high = np.quantile(values, [0.01, 0.99])
            axes = sky_axes(figure, grid[row, column])
            draw_sky(axes, values, label=label, title=title, cmap=cmap, norm="log", limits=(low, 1.01 * high))
    return figure


def instrument_figure(seen: xr.Dataset) -> Figure:
    """Against LST at a few frequencies, and against frequency at every LST; then the error and the chromaticity."""
    seen = seen[["temperature_k", "sigma_k", "chromaticity_sky_at_channel"]].sortby(["lst_h", "frequency_mhz"])
    lst_h, frequency_mhz = seen["lst_h"].to_numpy(), seen["frequency_mhz"].to_numpy()
    temperature_k = seen["temperature_k"].to_numpy()
    rows = [temperature_k, 100 * seen["sigma_k"].to_numpy() / temperature_k]
    factor = seen["chromaticity_sky_at_channel"].to_numpy()
    if is_chromatic := np.any(factor != 1):
        rows.append(factor)
    figure = Figure(figsize=(8, 1.5 + 2 * len(rows)))
    colours = mpl.cm.ScalarMappable(Normalize(0, 24), "viridis")
    panels = figure.subplots(len(rows), 2, sharex="col", sharey="row", height_ratios=(3, 2, 2)[: len(rows)])
    style = ".-" if len(frequency_mhz) < 40 else "-"
    for (by_time, by_frequency), values in zip(panels, rows, strict=True):
        for channel in evenly(len(frequency_mhz), 3):
            by_time.plot(lst_h, values[:, channel], ".-", markersize=2, label=f"{frequency_mhz[channel]:g} MHz")
        for row in range(0, len(lst_h), 1 + (len(lst_h) - 1) // 24):
            by_frequency.plot(
                frequency_mhz, values[row], style, color=colours.to_rgba(lst_h[row]), markersize=2, lw=0.8
            )
    panels[0, 0].set(ylabel="Temperature [K]", yscale="log")
    panels[0, 0].yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=FormatStrFormatter("%g"),
        minor_formatter=NullFormatter(),
    )
    panels[0, 0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    panels[1, 0].set(ylabel="Error, without noise [%]", ylim=(0, None))
    if is_chromatic:
        panels[2, 0].set(ylabel="Chromaticity factor")
    panels[-1, 0].set(xlabel="LST [h]", xticks=range(0, 25, 6))
    panels[-1, 1].set(xlabel="Frequency [MHz]")
    figure.colorbar(colours, ax=panels[:, 1], label="LST [h]", ticks=range(0, 25, 6), aspect=35)
    cmb = "with" if seen.attrs["includes_cmb"] else "without"
    figure.suptitle(f"What {seen.attrs['name']} would measure, {cmb} the CMB", parse_math=False)
    return figure
