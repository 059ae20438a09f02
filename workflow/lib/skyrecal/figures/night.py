"""The figure of a fit with no `target`: each instrument against the sky, its errors, and what they have added."""

import warnings

import numpy as np
from matplotlib.figure import Figure

from skyrecal.analysis.check_tables import prediction_table
from skyrecal.analysis.report import instrument_errors
from skyrecal.analysis.summary import Summary
from skyrecal.data.problem import Problem
from skyrecal.figures.check import draw_ratios
from skyrecal.figures.style import DOUBT_COLOUR, Figures, draw_sky, sky_axes
from skyrecal.inference.night import Night
from skyrecal.products.sky_model import SkyModel

_MOST_SHOWN = 6


def night_figures(problem: Problem, night: Night, summary: Summary) -> Figures:
    names = sorted(night.agreements, key=lambda name: night.agreements[name].agrees)[:_MOST_SHOWN]
    figure = Figure(figsize=(10, 3.2 + 2.3 * len(names)), layout="constrained")
    above, below = figure.subfigures(2, squeeze=False, height_ratios=(2.3 * len(names), 3.2))[:, 0]
    predictions = prediction_table(night.check)
    for name, (ratios, errors) in zip(
        names, above.subplots(len(names), 2, width_ratios=(5, 2), squeeze=False), strict=True
    ):
        agrees = night.agreements[name].agrees
        draw_ratios(ratios, predictions[predictions["reference"] == name])
        title = f"{name} {'agrees' if agrees else 'disagrees'} with the sky (bands: the prediction's 1σ)"
        ratios.set_title(title, color="black" if agrees else DOUBT_COLOUR)
        errors.set_axis_off()
        lines = [f"Errors of {name}:", *instrument_errors(summary, name)]
        errors.text(0, 0.5, "\n".join(lines).replace("+/-", "±"), va="center", linespacing=1.6)

    assert problem.start is not None
    frequency_mhz = float(f"{np.median(predictions['frequency_mhz']):.3g}")
    before, after = SkyModel(problem.start), SkyModel(night.sky_terms)
    with warnings.catch_warnings(action="ignore"):
        change = 100 * (after.generate(frequency_mhz) / before.generate(frequency_mhz) - 1)
        removed = 100 * (1 - after.sigma(frequency_mhz) / before.sigma(frequency_mhz))
    reach = max(np.percentile(abs(change), 99.5), 0.1)
    panels = [
        (change, "Change of the sky", (-reach, reach), "RdBu_r"),
        (removed, "Share of its error removed", (0, max(removed.max(), 1)), "viridis"),
    ]
    trusted = before.trusted(frequency_mhz)
    grid = below.add_gridspec(1, 2)
    for column, (values, title, limits, cmap) in enumerate(panels):
        axes = sky_axes(below, grid[column])
        title = f"{title} at {frequency_mhz:g} MHz (grey: not trusted)"
        draw_sky(axes, np.where(trusted, values, np.nan), title=title, label="%", limits=limits, cmap=cmap)
    yield "night", figure
