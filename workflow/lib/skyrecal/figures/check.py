"""The plots of `skyrecal check`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skyrecal.arrays import Floats, evenly
from skyrecal.checks.data_fits import BAD_P_VALUE
from skyrecal.figures.style import DOUBT_COLOUR, Figures, draw_about, reach_of, sky_axes
from skyrecal.sky.pixels import declination_deg

_MOST_REFERENCES, _CHANNELS_SHOWN = 12, 3


def check_figures(table: pd.DataFrame, predictions: pd.DataFrame, shifts: Floats, frame: str) -> Figures:
    yield "leave_one_out", summary_figure(table)
    yield "left_out_references", references_figure(table, predictions, shifts, frame)


def summary_figure(table: pd.DataFrame) -> Figure:
    figure, rows = Figure(figsize=(11, 1.5 + 0.22 * len(table))), np.arange(len(table))
    figure.suptitle("Each reference, left out")
    fit, level, shift, error = figure.subplots(1, 4, sharey=True)
    fit.set_yticks(rows, table["reference"])
    fit.set(ylim=(len(rows) - 0.4, -0.6), xlabel=r"$\chi^2$ per datum", title=f"Red: $p$ < {BAD_P_VALUE:g}")
    colours = np.where(table["p_value"] < BAD_P_VALUE, DOUBT_COLOUR, "C0")
    fit.scatter(table["chi_square"] / table["n_data"], rows, c=colours, zorder=3, label="its own")
    fit.plot(table["chi_square_of_rest"] / table["n_data_of_rest"], rows, "x", color="0.3", label="the rest's")
    figure.legend(fontsize=8, loc="upper left", ncols=2)
    level.errorbar(table["level"], rows, xerr=table["level_sd"], fmt="o", markersize=4)
    level.set(xlabel="data / prediction", title="Its level")
    shift.plot(100 * table["gain_shift"], rows, "o", markersize=4)
    shift.set(xlabel="rms shift [%]", title="The gain without it (line: its error)")
    error.plot(table["gain_sd_ratio"], rows, "o", markersize=4)
    error.set(xlabel="without / with", title="The gain's error")
    for axes, expected in ((fit, 1), (level, 1), (shift, 100 * table["gain_rms_sd"].iloc[0]), (error, 1)):
        axes.axvline(expected, color="0.3", linewidth=0.8)
        if axes is not level and axes.dataLim.x1 > 20 * axes.dataLim.x0 > 0:
            axes.set_xscale("log")
        axes.tick_params(axis="y", which="minor", left=False, right=False)
    return figure


def references_figure(table: pd.DataFrame, predictions: pd.DataFrame, shifts: Floats, frame: str) -> Figure:
    """For each reference: its data over the others' prediction, and the change of the gain without it."""
    excess = (table["chi_square"] - table["n_data"]) / np.sqrt(table["n_data"])
    shown = table.loc[excess.dropna().nlargest(_MOST_REFERENCES).index].sort_index()
    figure = Figure(figsize=(9.5, 0.5 + 2.5 * max(len(shown), 1)))
    figure.suptitle(
        "Each reference against the others' prediction, with its correlated error in bands"
        + f" (the worst {len(shown)})" * (len(shown) < len(table))
    )
    grid = figure.add_gridspec(max(len(shown), 1), 2, width_ratios=(1.6, 1))
    for position, (_, row) in enumerate(shown.iterrows()):
        axes = figure.add_subplot(grid[position, 0])
        draw_ratios(axes, predictions[predictions["reference"] == row["reference"]])
        axes.set_title(
            rf"{row['reference']}: $\chi^2$ = {row['chi_square']:.0f} for {row['n_data']} data, "
            f"$p$ = {row['p_value']:.2g}"
        )
        shift = 100 * shifts[shown.index[position]]
        title = "The gain without it, less that with it"
        draw_about(sky_axes(figure, grid[position, 1]), shift, r"$\Delta g$ [%]", title, frame, reach_of(shift, 99))
    return figure


def draw_ratios(axes: Axes, own: pd.DataFrame) -> None:
    """A few channels: scans against LST, maps against declination. A lone spectrum is drawn whole."""
    if own["lst_h"].nunique() == 1 and own["frequency_mhz"].nunique() > 1:
        _draw_spectrum(axes, own.sort_values("frequency_mhz"))
        return
    frequencies, scan = np.unique(own["frequency_mhz"]), own["lst_h"].notna().all()
    for colour, frequency_mhz in enumerate(frequencies[evenly(len(frequencies), _CHANNELS_SHOWN)]):
        channel = own[own["frequency_mhz"] == frequency_mhz]
        place = channel["lst_h"].to_numpy(copy=True)
        for (nside, frame), rows in channel.groupby(["nside", "frame"]).indices.items():  # type: ignore[misc]
            place[rows] = declination_deg(int(nside), frame)[channel["pixel"].to_numpy(int)[rows]]
        order, size_k = np.argsort(place), abs(channel["prediction_k"].to_numpy()) / 100
        sigma = (np.hypot(channel["prediction_sigma_k"], channel["noise_k"]).to_numpy() / size_k)[order]
        if not scan:  # pixels of one declination differ, so the band is their running median
            sigma = pd.Series(sigma).rolling(1 + len(sigma) // 12, center=True, min_periods=1).median().to_numpy()
        axes.fill_between(place[order], -sigma, sigma, color=f"C{colour}", alpha=0.15, linewidth=0)
        ratio = (channel["data_k"] - channel["prediction_k"]) / size_k
        axes.plot(place, ratio, ".", color=f"C{colour}", markersize=3 if scan else 1.5, label=f"{frequency_mhz:g} MHz")
    axes.axhline(0, color="0.3", linewidth=0.6)
    axes.set(xlabel="LST [h]" if scan else "declination [deg]", ylabel="data / prediction $-$ 1 [%]")
    axes.legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0, markerscale=2)


def _draw_spectrum(axes: Axes, own: pd.DataFrame) -> None:
    size_k = abs(own["prediction_k"]) / 100
    ratio = (own["data_k"] - own["prediction_k"]) / size_k
    sigma = np.hypot(own["prediction_sigma_k"], own["noise_k"]) / size_k
    axes.fill_between(own["frequency_mhz"], -sigma, sigma, alpha=0.15, linewidth=0)
    axes.plot(own["frequency_mhz"], ratio, ".", markersize=3)
    axes.axhline(0, color="0.3", linewidth=0.6)
    reach = 2 * abs(ratio).max()  # not the band's: a free scale makes that so wide as to hide the shape
    axes.set(xlabel="Frequency [MHz]", ylabel="data / prediction $-$ 1 [%]", ylim=(-reach, reach))
