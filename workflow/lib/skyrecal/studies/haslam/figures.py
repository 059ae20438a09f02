"""The real survey's correction: its mean under each model, its maps, and what is left of known errors."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from skyrecal.arrays import Floats
from skyrecal.figures.style import draw_sky, sky_axes
from skyrecal.sky.frames import Frame
from skyrecal.studies.haslam.correction import Correction

_LABELS = {"scale": ("Scale", 1), "zero_k": ("Zero [K]", 0), "ratio_at_25_k": ("Corrected / observed, at 25 K", 1)}


def comparison_figure(table: pd.DataFrame) -> Figure:
    """The first row is our published value, and the last is from the literature."""
    figure = Figure(figsize=(8, 0.27 * len(table) + 1.2), layout="constrained")
    panels = figure.subplots(1, len(_LABELS), sharey=True)
    for axes, (column, (label, unchanged)) in zip(panels, _LABELS.items(), strict=True):
        mean, sd = table[column], table[f"{column}_sd"]
        axes.axvspan(mean.iloc[0] - sd.iloc[0], mean.iloc[0] + sd.iloc[0], color="C0", alpha=0.15, linewidth=0)
        axes.axvline(unchanged, color="black", linewidth=0.8, linestyle=":")
        for rows, style in ((slice(0, 1), "Dk"), (slice(1, -1), "oC0"), (slice(-1, None), "sC1")):
            axes.errorbar(mean.iloc[rows], table.index[rows], xerr=sd.iloc[rows], fmt=style, markersize=4)
        axes.set_xlabel(label)
    panels[0].set_yticks(table.index, table["fit"])
    panels[0].tick_params(axis="y", which="minor", left=False, right=False)
    panels[0].invert_yaxis()
    figure.suptitle("408 MHz survey: corrected = scale × map + zero, averaged over the sky (1σ errors)")
    return figure


def maps_figure(survey_k: Floats, corrected: dict[str, Floats], maps: dict[str, Floats], frame: Frame) -> Figure:
    figure, sky_k = Figure(figsize=(11, 5.6), layout="constrained"), corrected["TEMPERATURE"]
    panels = [
        (sky_k, "Corrected survey", "K", {"norm": "log", "limits": (12, 300), "cmap": "inferno"}),
        (100 * (sky_k / survey_k - 1), "Its change", "%", {"limits": (-25, 25), "cmap": "RdBu_r"}),
        (100 * corrected["SIGMA"] / sky_k, "Its published error", "%", {}),
        (maps["SCALE"], "Scale", "corrected = scale × map + zero", {}),
        (maps["ZERO"], "Zero", "K", {}),
        (maps["SCALE_SIGMA"], "Published error of the scale", "1σ", {}),
    ]
    for place, (values, title, label, style) in zip(figure.add_gridspec(2, 3), panels, strict=True):  # type: ignore[call-overload]
        draw_sky(sky_axes(figure, place), values, title=title, label=label, frame=frame, **style)
    return figure


def recovery_figure(baseline: Correction, others: dict[str, Correction]) -> Figure:
    figure = Figure(figsize=(3.3 * len(others), 5.2), layout="constrained")
    grid, corrected_k = figure.add_gridspec(2, len(others)), baseline.corrected_k.mean(axis=0)
    for column, (name, other) in enumerate(others.items()):
        ratios = {"before": other.survey_k / baseline.survey_k, "after": other.corrected_k.mean(axis=0) / corrected_k}
        for row, (stage, ratio) in enumerate(ratios.items()):
            draw_sky(
                sky_axes(figure, grid[row, column]),
                100 * np.subtract(ratio, 1),
                title=f"{name}, {stage}",
                label="% above the baseline's map",
                limits=(-12, 12),
                cmap="RdBu_r",
                frame=baseline.frame,
            )
    return figure
