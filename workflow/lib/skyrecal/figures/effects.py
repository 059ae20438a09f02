"""The fitted size of every effect."""

import numpy as np
from matplotlib.figure import Figure

from skyrecal.results.result import Result

_MOST_ROWS = 40


def effects_figure(result: Result) -> Figure | None:
    """A panel for each variable of parameters.csv, with its 68% and 95% intervals."""
    shown = {name: np.concatenate(result.draws[name])[:, :_MOST_ROWS] for name in result.effect_names}
    if not shown:
        return None
    columns: list[list[str]] = [[] for _ in range(min(len(shown), 2))]

    def height(names: list[str]) -> list[float]:
        return [0.16 * shown[name].shape[1] + 0.6 for name in names]

    for name in sorted(shown, key=lambda name: -shown[name].shape[1]):
        min(columns, key=lambda names: sum(height(names))).append(name)
    figure = Figure(figsize=(5.2 * len(columns), 0.5 + max(sum(height(names)) for names in columns)))
    figure.suptitle("The effects: medians, with 68% and 95% intervals")
    for part, names in zip(figure.subfigures(1, len(columns), squeeze=False)[0], columns, strict=True):
        panels = part.subplots(len(names), squeeze=False, height_ratios=[size - 0.45 for size in height(names)])
        for axes, name in zip(panels[:, 0], names, strict=True):
            lowest, low, median, high, highest = np.percentile(shown[name], [2.5, 16, 50, 84, 97.5], axis=0)
            rows, labels = np.arange(len(median)), result.coordinates[result.variables[name].dimension]
            axes.hlines(rows, lowest, highest, color="C0", linewidth=0.8)
            axes.hlines(rows, low, high, color="C0", linewidth=2.4)
            axes.plot(median, rows, "|", color="black", markersize=7)
            axes.set_yticks(rows, [str(label).replace("$", r"\$") for label in labels[: len(rows)]], fontsize=7)
            axes.tick_params(axis="y", which="minor", left=False, right=False)
            axes.set(title=name + f" (the first {len(rows)})" * (len(labels) > len(rows)), ylim=(len(rows) - 0.4, -0.6))
            if 0 < 30 * lowest.min() < highest.max():
                axes.set_xscale("log")
            elif lowest.min() < 0 < highest.max():
                axes.axvline(0, color="0.6", linewidth=0.7, zorder=0)
    return figure
