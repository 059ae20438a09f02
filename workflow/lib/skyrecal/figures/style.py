"""The look that all figures share, and the all-sky panel.

Make figures with `matplotlib.figure.Figure`, not pyplot: they then render through Agg, need no display and
leave a notebook's backend alone.
"""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Ellipse
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from skyrecal.arrays import Floats
from skyrecal.figures.mollweide import EXTENT, as_image, draw_grid
from skyrecal.io.atomic import atomic_path

BLANK_COLOUR = "0.7"
DOUBT_COLOUR = "#C00000"
_LINE_INCHES = 0.16

Figures = Iterator[tuple[str, Figure]]  # each with the stem of its file


@contextmanager
def figure_style() -> Iterator[None]:
    """Make and save figures inside this. A user's matplotlibrc does not reach them."""
    with matplotlib.style.context(["default", str(Path(__file__).with_name("style.mplstyle"))]):
        yield


def save_figure(figure: Figure, *paths: str | Path, fit_id: int | None = None) -> None:
    """Write the figure atomically, in the format that each suffix names. A PNG's metadata hold `fit_id`."""
    identified = {} if fit_id is None else {"fit_id": str(fit_id)}
    for path in map(Path, paths):
        metadata = {"CreationDate": None} if path.suffix == ".pdf" else identified
        with atomic_path(path) as temporary:
            figure.savefig(temporary, metadata=metadata)
        figure.set_layout_engine("none")  # the layout is done, and takes longer than the drawing


def save_figures(folder: Path, figures: Figures, fit_id: int, doubts: Sequence[str] = ()) -> None:
    """As PNG files. `figures` is a generator, so that each is made here, in our style."""
    with figure_style():
        for name, figure in figures:
            mark_doubts(figure, doubts)
            save_figure(figure, folder / f"{name}.png", fit_id=fit_id)


def mark_doubts(figure: Figure, doubts: Sequence[str], remarks: Sequence[str] = ()) -> None:
    """Say on the figure itself, which travels without its warnings, why its fit is not to be trusted."""
    if doubts:
        sentences = [f"Do not trust the errors: {'; '.join(doubts)}", *remarks]
        lines = [line for sentence in sentences for line in textwrap.wrap(sentence, int(13 * figure.get_figwidth()))]
        figure.set_figheight(figure.get_figheight() + _LINE_INCHES * len(lines))
        figure.supxlabel("\n".join(lines), color=DOUBT_COLOUR, fontsize=8, fontweight="bold", parse_math=False)


def sky_axes(figure: FigureBase, subplot_spec: SubplotSpec) -> Axes:
    """An empty panel for `draw_sky`. With its title and colour bar it is about 0.75 times as tall as wide."""
    axes = figure.add_subplot(subplot_spec)
    axes.set(xlim=(-2.16, 2.16), ylim=(-1.02, 1.02), aspect="equal")
    axes.set_axis_off()
    return axes


def draw_sky(
    axes: Axes,
    values: Floats,
    *,
    label: str,
    title: str,
    limits: tuple[float, float] | None = None,
    cmap: str | Colormap = "viridis",
    norm: Normalize | str | None = None,
    frame: str = "G",
) -> Colorbar:
    """Show a RING map in Mollweide projection, longitude rising to the left, with blanks in grey.

    `norm` is a Matplotlib norm or "log". The colour bar has an arrow at each end that the values pass, and
    beside it the farthest value.
    """
    values = np.asarray(values, dtype=float)
    image = np.ma.masked_invalid(as_image(values))
    valid = values[np.isfinite(values)]
    scale = _colour_scale(valid, norm, limits)
    if isinstance(scale, LogNorm) and scale.vmin is not None:
        image = np.ma.maximum(image, scale.vmin / 2)  # a negative pixel is below the range, not blank
    outline = Ellipse((0, 0), 4, 2, fill=False, linewidth=0.5, transform=axes.transData)
    shown = axes.imshow(
        image,
        extent=EXTENT,
        origin="lower",
        interpolation="nearest",
        cmap=mpl.colormaps.get_cmap(cmap).with_extremes(bad=BLANK_COLOUR),
        norm=scale,
    )
    shown.set_clip_path(axes.add_patch(outline))
    axes.set_title(title)
    draw_grid(axes, frame)

    low, high = shown.get_clim()
    below, above = bool(np.any(valid < low)), bool(np.any(valid > high))
    bar = axes.figure.colorbar(
        shown,
        cax=axes.inset_axes((0.15, -0.11, 0.7, 0.055)),
        orientation="horizontal",
        label=label,
        extend=("neither", "min", "max", "both")[below + 2 * above],
    )
    for passed, name, farthest, x, side in (
        (below, "min", np.min, 0.14, "right"),
        (above, "max", np.max, 0.86, "left"),
    ):
        if passed:
            value = format(float(f"{farthest(valid):.3g}"), "g").replace("-", "−")
            axes.text(x, -0.0825, f"{name} {value}", transform=axes.transAxes, fontsize=6, ha=side, va="center")
    if isinstance(scale, LogNorm):
        bar.set_ticks(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=8))
        bar.ax.xaxis.set_major_formatter("{x:g}")
        bar.ax.xaxis.set_minor_formatter(NullFormatter())
    elif type(scale) is Normalize:
        bar.set_ticks(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    return bar


def draw_about(axes: Axes, values: Floats, label: str, title: str, frame: str, reach: float, centre: float = 0) -> None:
    """A map that is red above `centre` and blue below it."""
    limits = centre - reach, centre + reach
    draw_sky(axes, values, label=label, title=title, limits=limits, cmap="RdBu_r", frame=frame)


def finite(values: Floats) -> Floats:
    """Never empty."""
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def reach_of(values: Floats, percentile: float = 100) -> float:
    return float(np.percentile(abs(finite(values)), percentile)) or 1e-6


def _colour_scale(valid: Floats, norm: Normalize | str | None, limits: tuple[float, float] | None) -> Normalize:
    scale = norm if isinstance(norm, Normalize) else {None: Normalize, "log": LogNorm}[norm]()
    if limits is not None:
        scale.vmin, scale.vmax = limits
    usable = valid[valid > 0] if isinstance(scale, LogNorm) else valid
    scale.autoscale_None(usable if usable.size else np.array([1.0, 10.0]))
    return scale
