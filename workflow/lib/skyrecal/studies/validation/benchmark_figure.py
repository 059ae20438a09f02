"""The benchmark's plot: time and memory against resolution."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

_PANELS = {
    "seconds_per_effective_sample": "Time per effective sample [s]",
    "floors_per_effective_sample": "The same, in floors",
    "peak_mib": "Peak memory [MiB]",
}
_MARKERS = "osD^v<>PX*"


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
