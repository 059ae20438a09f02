"""The plots of one fit."""

import re
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from skyrecal.analysis.doubts import doubts
from skyrecal.analysis.summary import Summary
from skyrecal.arrays import Floats, evenly
from skyrecal.checks.data_fits import ChannelFit, DataSetFit
from skyrecal.data.problem import Problem, Target, Zones
from skyrecal.figures.effects import effects_figure
from skyrecal.figures.mollweide import number_zones, outline
from skyrecal.figures.night import night_figures
from skyrecal.figures.style import Figures, draw_about, draw_sky, finite, reach_of, save_figures, sky_axes
from skyrecal.inference.night import Night
from skyrecal.inference.result import Draws, Result
from skyrecal.products.index_map import IndexMap
from skyrecal.products.maps import SkyMaps

FRAME_NAMES = {"G": "Galactic", "C": "equatorial", "E": "ecliptic"}
PANEL_INCHES = (3.7, 2.95)
RESIDUAL = r"(data $-$ model) / $\sigma$"
MAP_CHANNELS_SHOWN, SCAN_CHANNELS_SHOWN = 3, 5
MOST_CELLS = 100  # along each axis of a waterfall
FEW_ZONES, MOST_ZONES_NUMBERED = 12, 200


def write_plots(folder: Path, problem: Problem, result: Draws, summary: Summary) -> None:
    if isinstance(result, Night):
        save_figures(folder, night_figures(problem, result, summary), summary["fit_id"], doubts(summary))
    elif isinstance(result, Result):
        save_figures(folder, _figures(problem, result), summary["fit_id"], doubts(summary))


def _figures(problem: Problem, result: Result) -> Figures:
    yield "gain", gain_figure(problem.target, problem.gain.zones, result.maps)
    yield "before_after", before_after_figure(problem.target, result.maps)
    if result.index_map is not None:
        yield "spectral_index", index_figure(problem.target, result.index_map)
    if result.maps.offset_k is not None and result.maps.offset_sigma_k is not None:
        yield "offset", offset_figure(problem.target, result.maps.offset_k, result.maps.offset_sigma_k)
    if effects := effects_figure(result):
        yield "effects", effects
    references = [fit for fit in result.findings.data_sets if fit.channels]
    for number, fit in enumerate(references, start=1):
        # The number keeps apart names that differ only in case, or in characters unsafe in a file name.
        yield f"reference_{number}_{re.sub(r'[^A-Za-z0-9-]+', '_', fit.name)[:60]}", reference_figure(fit)


def gain_figure(target: Target, zones: Zones, maps: SkyMaps) -> Figure:
    count, frame = len(zones.labels), target.frame
    numbered = 1 < count <= MOST_ZONES_NUMBERED
    heading = f"observed = gain × true + offset ({_place(target)})"
    figure, (mean, error) = _sky_panels(2, heading, columns=1 if numbered and count > FEW_ZONES else 2)
    title = "Gain, with the zones of zones.csv" if numbered else "Gain"
    draw_about(mean, maps.gain, "$g$", title, frame, reach_of(maps.gain - 1), centre=1)
    if numbered:
        outline(mean, zones.index, "0.2")
        number_zones(mean, zones.index, zones.labels)
    _draw_error(error, maps.gain_sigma, r"$\sigma_g$", "Error of the gain", frame)
    return figure


def offset_figure(target: Target, offset_k: Floats, sigma_k: Floats) -> Figure:
    figure, (mean, error) = _sky_panels(2, f"observed = gain × true + offset ({_place(target)})")
    draw_about(mean, offset_k, "$o$ [K]", "Offset", target.frame, reach_of(offset_k))
    _draw_error(error, sigma_k, r"$\sigma_o$ [K]", "Error of the offset", target.frame)
    return figure


def before_after_figure(target: Target, maps: SkyMaps) -> Figure:
    figure, (before, after, change, error) = _sky_panels(4, f"The target ({_place(target)})")
    _draw_pair((before, after), (target.temperature_k, maps.temperature_k), ("Before", "After"), target.frame)
    change_k = maps.temperature_k - target.temperature_k
    draw_about(change, change_k, r"$\Delta T$ [K]", "After − before", target.frame, reach_of(change_k, 98))
    _draw_error(error, maps.sigma_k, r"$\sigma_T$ [K]", "Error after", target.frame)
    return figure


def index_figure(target: Target, index_map: IndexMap) -> Figure:
    low, high = sorted((index_map.frequency_mhz, target.frequency_mhz))
    title = f"Spectral index between {low:.4g} and {high:.4g} MHz ({FRAME_NAMES[target.frame]})"
    figure, (mean, error) = _sky_panels(2, title)
    draw_sky(mean, index_map.index, label=r"$\beta$", title="Index", cmap="cividis", frame=target.frame)
    _draw_error(error, index_map.sigma, r"$\sigma_\beta$", "Error of the index", target.frame)
    return figure


def reference_figure(fit: DataSetFit) -> Figure:
    """Data, model and residuals in a few channels, above the residuals of every channel."""
    channels = sorted(fit.channels, key=lambda channel: channel.frequency_mhz)
    scan = channels[0].lst_h is not None
    most = SCAN_CHANNELS_SHOWN if scan else MAP_CHANNELS_SHOWN
    shown = [channels[i] for i in evenly(len(channels), most)]
    has_waterfall = scan and len(shown) < len(channels)
    heights = ([1.1, 0.6] if scan else [1.0] * len(shown)) + [0.6] * ((len(channels) > 1) + has_waterfall)
    figure = Figure(figsize=(PANEL_INCHES[0] * (2 if scan else 3), PANEL_INCHES[1] * sum(heights) + 0.3))
    name = fit.name.replace("$", r"\$")
    figure.suptitle(rf"{name}: $\chi^2$ = {fit.chi_square:.1f} for {fit.n_data} data, $p$ = {fit.p_value:.2g}")
    grid = figure.add_gridspec(len(heights), 3, height_ratios=heights)
    (_draw_scans if scan else _draw_maps)(figure, grid, shown)
    if len(channels) > 1:
        _draw_against_frequency(figure.add_subplot(grid[-1, :]), channels)
    if has_waterfall:
        _draw_waterfall(figure.add_subplot(grid[2, :]), channels)
    return figure


def _draw_against_frequency(axes: Axes, channels: list[ChannelFit]) -> None:
    residuals = [finite(_residual(channel)) for channel in channels]
    means = [own.mean() for own in residuals]
    spreads = [own.std() for own in residuals]
    frequencies_mhz = [channel.frequency_mhz for channel in channels]
    axes.errorbar(frequencies_mhz, means, spreads, fmt="o", color="black", ecolor="0.5", elinewidth=0.6)
    axes.axhspan(-1, 1, color="0.9", zorder=0)
    axes.set(xlabel="Frequency [MHz]", ylabel=RESIDUAL, title="Each channel's mean residual, and their scatter")


def _draw_waterfall(axes: Axes, channels: list[ChannelFit]) -> None:
    """Mean residuals in cells of LST and frequency, each in its own standard deviations."""
    lst_h = np.concatenate([np.asarray(channel.lst_h) % 24 for channel in channels])
    frequency_mhz = np.concatenate([np.full(len(channel.data_k), channel.frequency_mhz) for channel in channels])
    residuals = np.concatenate([_residual(channel) for channel in channels])
    edges = [_edges(lst_h), _edges(frequency_mhz).clip(0)]
    sums, counts = (np.histogram2d(lst_h, frequency_mhz, edges, weights=own)[0] for own in (residuals, None))
    cells = sums / np.sqrt(np.where(counts > 0, counts, np.nan))
    limit = max(3.0, reach_of(cells, 99))
    mesh = axes.pcolormesh(*edges, cells.T, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=RESIDUAL)
    axes.set(xlabel="Local sidereal time [h]", ylabel="Frequency [MHz]", xlim=(-0.3, 24.3), xticks=range(0, 25, 3))


def _edges(values: Floats) -> Floats:
    """Of cells that hold one distinct value each, or a run of them if there are many."""
    distinct = np.unique(values)
    half = np.median(np.diff(distinct)) / 2 if len(distinct) > 1 else 0.5
    between = (distinct[1:] + distinct[:-1]) / 2
    return np.concatenate([distinct[:1] - half, between[:: 1 + len(distinct) // MOST_CELLS], distinct[-1:] + half])


def _draw_maps(figure: Figure, grid: GridSpec, channels: list[ChannelFit]) -> None:
    for row, channel in enumerate(channels):
        data, model, residual = (sky_axes(figure, grid[row, column]) for column in range(3))
        titles = (f"Data ({_place(channel)})", "Model")
        _draw_pair((data, model), (channel.data_k, channel.model_k), titles, channel.frame)
        values = _residual(channel)
        draw_about(residual, values, RESIDUAL, "Residual", channel.frame, max(3.0, reach_of(values, 99)))


def _draw_scans(figure: Figure, grid: GridSpec, channels: list[ChannelFit]) -> None:
    top = figure.add_subplot(grid[0, :])
    bottom = figure.add_subplot(grid[1, :], sharex=top)
    for number, channel in enumerate(channels):
        lst_h, colour = np.asarray(channel.lst_h) % 24, f"C{number}"
        order = np.argsort(lst_h)
        label = f"{channel.frequency_mhz:.5g} MHz"
        top.errorbar(lst_h, channel.data_k, channel.noise_k, fmt="o", color=colour, elinewidth=0.6, label=label)
        # Break the line across the gaps in the scan, where the model is not known.
        steps_h = np.diff(lst_h[order])
        gaps = 1 + np.flatnonzero(steps_h > max(1.0, 3 * float(np.median(finite(steps_h)))))
        line = (np.insert(values[order], gaps, np.nan) for values in (lst_h, channel.model_k))
        top.plot(*line, color=colour, linewidth=0.8)
        bottom.plot(lst_h, _residual(channel), "o", color=colour)
    data_k = np.concatenate([channel.data_k for channel in channels])
    if 0 < 10 * data_k.min() < data_k.max():
        top.set_yscale("log")
    top.set(ylabel="$T$ [K]", title="Data (points) and model (lines)")
    top.tick_params(labelbottom=False)
    top.legend(loc="upper left", bbox_to_anchor=(1, 1))
    bottom.axhspan(-1, 1, color="0.9", zorder=0)
    bottom.set(xlabel="Local sidereal time [h]", ylabel=RESIDUAL, xlim=(-0.3, 24.3), xticks=range(0, 25, 3))


def _sky_panels(count: int, title: str, columns: int = 2) -> tuple[Figure, list[Axes]]:
    rows, row_inches = count // columns, PANEL_INCHES[1] if columns == 2 else 4.6
    figure = Figure(figsize=(2 * PANEL_INCHES[0], row_inches * rows + 0.3), layout="compressed")
    figure.suptitle(title)
    grid = figure.add_gridspec(rows, columns)
    return figure, [sky_axes(figure, grid[number]) for number in range(count)]


def _draw_pair(panels: tuple[Axes, Axes], maps_k: tuple[Floats, Floats], titles: tuple[str, str], frame: str) -> None:
    """Two temperature maps on one colour scale."""
    low, high = np.percentile(finite(maps_k[0]), [0.5, 99.5])
    for axes, values, title in zip(panels, maps_k, titles, strict=True):
        norm = "log" if 0 < 4 * low < high else None
        draw_sky(axes, values, label="$T$ [K]", title=title, limits=(low, high), cmap="inferno", norm=norm, frame=frame)


def _draw_error(axes: Axes, sigma: Floats, label: str, title: str, frame: str) -> None:
    if not np.isfinite(sigma).any():
        axes.text(0, 0, "No errors: the maximum alone was found", ha="center", va="center")
        return
    low, high = np.percentile(finite(sigma), [0, 99.9])
    if 0 < 10 * low < high:
        draw_sky(axes, sigma, label=label, title=title, limits=(low, high), norm="log", frame=frame)
    else:
        draw_sky(axes, sigma, label=label, title=title, limits=(0, high), frame=frame)


def _place(data: Target | ChannelFit) -> str:
    return f"{data.frequency_mhz:.5g} MHz, {FRAME_NAMES[data.frame]}"


def _residual(channel: ChannelFit) -> Floats:
    return (channel.data_k - channel.model_k) / channel.noise_k
