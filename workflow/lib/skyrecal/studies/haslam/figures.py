"""The real survey's mean correction under each variant of the fit, beside the published one."""

import pandas as pd
from matplotlib.figure import Figure


def comparison_figure(table: pd.DataFrame) -> Figure:
    """The first row is the baseline, and the last is the published value."""
    figure = Figure(figsize=(7, 0.27 * len(table) + 1.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (column, label, unchanged) in zip(
        panels, (("scale", "Scale", 1), ("zero_k", "Zero [K]", 0)), strict=True
    ):
        mean, sd = table[column], table[f"{column}_sd"]
        axes.axvspan(mean.iloc[0] - sd.iloc[0], mean.iloc[0] + sd.iloc[0], color="C0", alpha=0.15, linewidth=0)
        axes.axvline(unchanged, color="black", linewidth=0.8, linestyle=":")
        for rows, style in ((slice(0, -1), "oC0"), (slice(-1, None), "sC1")):
            axes.errorbar(mean.iloc[rows], table.index[rows], xerr=sd.iloc[rows], fmt=style, markersize=4)
        axes.set_xlabel(label)
    panels[0].set_yticks(table.index, table["fit"])
    panels[0].tick_params(axis="y", which="minor", left=False, right=False)
    panels[0].invert_yaxis()
    figure.suptitle("408 MHz survey: corrected = scale × map + zero, averaged over the sky (1σ errors)")
    return figure
