"""The plot of `skyrecal simulate`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan, Reference
from skyrecal.figures.style import draw_about, draw_sky, figure_style, reach_of, save_figure, sky_axes

_MOST_REFERENCES, _CHANNELS_SHOWN = 11, 6


def write_mock_plot(path: Path, gain: Floats, frame: str, references: Sequence[Reference], fit_id: int) -> None:
    shown = references[:_MOST_REFERENCES]
    columns = min(3, 1 + len(shown))
    with figure_style():
        figure = Figure(figsize=(3.9 * columns, 0.3 + 2.8 * (rows := 1 + len(shown) // columns)))
        figure.suptitle("A mock: the true gain, and what the references record")
        grid = figure.add_gridspec(rows, columns)
        draw_about(sky_axes(figure, grid[0]), gain, "$g$", "Gain", frame, reach_of(gain - 1), centre=1)
        for place, reference in enumerate(shown, start=1):
            if not isinstance(data := reference.data, DriftScan):
                first, panel = data[0], sky_axes(figure, grid[place])
                title = f"{reference.name}, {first.frequency_mhz:g} MHz"
                draw_sky(panel, first.temperature_k, label="$T$ [K]", title=title, norm="log", frame=first.frame)
                continue
            axes, channels_mhz = figure.add_subplot(grid[place]), np.unique(data.frequency_mhz)
            for frequency_mhz in channels_mhz[:: -(-len(channels_mhz) // _CHANNELS_SHOWN)]:
                own = data.frequency_mhz == frequency_mhz
                axes.plot(data.lst_h[own], data.temperature_k[own], ".", markersize=3, label=f"{frequency_mhz:g}")
            axes.set(title=reference.name, xlabel="LST [h]", ylabel="$T$ [K]", yscale="log")
            axes.legend(
                title="MHz", fontsize=7, title_fontsize=7, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0
            )
        save_figure(figure, path, fit_id=fit_id)
