"""The plots of the long studies: the true gains' ranks among their draws, and time and memory against nside."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

_BINS = 20
_PANELS = {
    "seconds_per_effective_sample": "Time per effective sample [s]",
    "floors_per_effective_sample": "The same, in floors",
    "peak_mib": "Peak memory [MiB]",
}
_MARKERS = "osD^v<>PX*"


def rank_figure(trials: pd.DataFrame, sky_name: str) -> Figure:
    """True error bars give a flat histogram; those that are too small give a U."""
    cases = list(trials.groupby("case", sort=False))
    n_columns = min(3 if len(cases) <= 9 else 5, len(cases))
    n_rows = -(-len(cases) // n_columns)
    figure = Figure(figsize=(max(2.4 * n_columns + 0.4, 6.5), 1.9 * n_rows + 0.6), layout="constrained")
    edges = np.linspace(0, 1, _BINS + 1)
    for number, (case, own) in enumerate(cases, start=1):
        axes = figure.add_subplot(n_rows, n_columns, number)
        densities = np.array(
            [np.histogram(ranks, edges, density=True)[0] for _, ranks in own.groupby("repeat")["rank"]]
        )
        density, error = densities.mean(axis=0), densities.std(axis=0) / np.sqrt(len(densities))
        axes.stairs(density, edges, fill=True, alpha=0.4)
        axes.errorbar((edges[1:] + edges[:-1]) / 2, density, error, fmt="none", linewidth=0.8)
        axes.axhline(1, color="black", linewidth=0.8, linestyle="--")
        axes.set(title=f"{case} ({len(densities)})", xlim=(0, 1), ylim=(0, max(2.0, 1.1 * (density + error).max())))
    figure.supxlabel("Fraction of the posterior draws below the true gain")
    figure.supylabel("Density")
    figure.suptitle(f"The number of repeats is in brackets. Sky: {sky_name}")
    return figure


def benchmark_figure(table: pd.DataFrame, sky_name: str) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels, nsides = figure.subplots(1, len(_PANELS)), sorted(set(table["nside"]))
    for axes, (column, label) in zip(panels, _PANELS.items(), strict=True):
        for number, (variant, rows) in enumerate(table.groupby("variant", sort=False)):
            style = {"marker": _MARKERS[number % len(_MARKERS)], "color": f"C{number}", "markersize": 4}
            axes.loglog(rows["nside"], rows[column], label=variant, **style)
            if column != "peak_mib":
                borrowed = rows[rows["ess_borrowed"]]
                axes.plot(borrowed["nside"], borrowed[column], linestyle="none", markerfacecolor="white", **style)
        axes.set(xlabel="nside", ylabel=label)
        axes.set_xticks(nsides, [str(nside) for nside in nsides])
        axes.xaxis.set_minor_locator(NullLocator())
    floor = table.groupby("nside")["floor_ms"].median() / 1e3
    panels[0].plot(floor.index, floor, "k:", label="floor: one map of normal deviates")
    panels[1].axhline(1, color="black", linestyle=":")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.suptitle(
        f"One thread, with set-up and a full sky in each sample. Open markers: ESS borrowed. Sky: {sky_name}"
    )
    return figure
