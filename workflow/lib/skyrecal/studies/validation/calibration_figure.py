"""Rank plots: where the true gain falls among its posterior draws."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

_BINS = 20


def rank_figure(trials: pd.DataFrame, sky_name: str) -> Figure:
    """True error bars give a flat histogram; those that are too small give a U."""
    cases = list(trials.groupby("case", sort=False))
    n_columns = min(3 if len(cases) <= 9 else 5, len(cases))
    n_rows = -(-len(cases) // n_columns)
    figure = Figure(figsize=(2.4 * n_columns + 0.4, 1.9 * n_rows + 0.6), layout="constrained")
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
