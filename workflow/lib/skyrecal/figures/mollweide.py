"""The all-sky projection, and the marks that go on top of a map. The ellipse spans -2 to 2 and -1 to 1."""

from functools import lru_cache
from typing import Any

import healpy as hp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.patheffects import withStroke
from scipy import ndimage

from skyrecal.arrays import Bools, Floats, Ints

IMAGE_ROWS = 400
EXTENT = (-2, 2, -1, 1)
HALO: dict[str, Any] = {"ha": "center", "va": "center", "path_effects": [withStroke(linewidth=1.6, foreground="white")]}
COORDINATES = {"G": "Galactic\n$l$, $b$", "C": "Equatorial\nRA, Dec", "E": "Ecliptic\n$\\lambda$, $\\beta$"}

_MERIDIANS_DEG = np.arange(-120, 121, 60)
_PARALLELS_DEG = np.arange(-60, 61, 30)
_LABELLED_PARALLEL_DEG = -30  # labels on the equator would hide the Galactic plane


def project(longitude_deg: Any, latitude_deg: Any) -> tuple[Floats, Floats]:
    """Longitude is 0 at the centre, and rises to the left."""
    target = np.pi * np.sin(np.radians(latitude_deg))
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)
    angle = np.interp(target, 2 * angles + np.sin(2 * angles), angles)
    wrapped_deg = np.where(np.asarray(longitude_deg) > 180, np.subtract(longitude_deg, 360), longitude_deg)
    x, y = np.broadcast_arrays(-wrapped_deg / 90 * np.cos(angle), np.sin(angle))
    return x, y


def pixel_positions(nside: int, pixels: list[int]) -> tuple[Floats, Floats]:
    return project(*hp.pix2ang(nside, pixels, lonlat=True))


def as_image(values: np.ndarray) -> np.ndarray:
    """A RING map on a grid over the panel. Points off the ellipse repeat its edge."""
    return values[_pixels_under_image(hp.npix2nside(values.size))]


def draw_grid(axes: Axes, frame: str) -> None:
    meridians = [project(longitude, np.linspace(-90, 90, 91)) for longitude in _MERIDIANS_DEG]
    parallels = [project([180, -180], latitude) for latitude in _PARALLELS_DEG]
    lines = [np.column_stack(line) for line in meridians + parallels]
    axes.add_collection(LineCollection(lines, colors="0.55", linewidths=0.3, alpha=0.8), autolim=False)
    for longitude, x, y in zip(_MERIDIANS_DEG % 360, *project(_MERIDIANS_DEG, _LABELLED_PARALLEL_DEG), strict=True):
        axes.text(x, y, f"{longitude // 15}h" if frame == "C" else f"{longitude}°", fontsize=6, color="0.2", **HALO)
    for latitude, x, y in zip(_PARALLELS_DEG, *project(180, _PARALLELS_DEG), strict=True):
        text = f"{latitude:+}°".replace("-", "−").replace("+0", "0")
        axes.text(x - 0.03, 1.05 * y, text, fontsize=6, color="0.2", ha="right", va="center")
    axes.text(2.02, 1.02, COORDINATES[frame], fontsize=6, color="0.2", ha="right", va="top")


def outline(axes: Axes, labels: Ints | Bools, colour: str) -> None:
    """Draw the borders between a map's labels."""
    borders = np.zeros((IMAGE_ROWS, 2 * IMAGE_ROWS, 4), np.float32) + to_rgba(colour)
    borders[..., 3] = _borders(as_image(labels)) & _inside()
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    axes.imshow(borders, extent=EXTENT, origin="lower")
    axes.set(**limits)


def number_zones(axes: Axes, index: Ints, labels: Ints) -> None:
    """Write each zone's label where it has most room, clear of other text. An index of -1 is in no zone."""
    image, (x, y) = as_image(index), _image_grid()
    # Text is wider than tall, so room above and below counts for more.
    room = (0.1 + ndimage.distance_transform_edt(_inside() & ~_borders(image), sampling=(1.5, 1))) * _inside()

    def occupy(at_x: float, at_y: float) -> None:
        room[np.ix_(abs(y - at_y) < 0.06, abs(x - at_x) < 0.11)] *= 0.01

    for position in zip(*project(_MERIDIANS_DEG, _LABELLED_PARALLEL_DEG), strict=True):
        occupy(*position)
    areas = np.bincount(image[_inside() & (image >= 0)], minlength=len(labels))
    for zone in np.argsort(areas)[np.count_nonzero(areas == 0) :]:
        row, column = np.unravel_index(np.argmax(room * (image == zone)), image.shape)
        axes.text(x[column], y[row], str(labels[zone]), fontsize=7, fontweight="bold", **HALO)
        occupy(x[column], y[row])


def _borders(image: np.ndarray) -> Bools:
    return np.any([np.diff(image, axis=axis, prepend=image.take([0], axis)) != 0 for axis in (0, 1)], axis=0)


def _image_grid() -> tuple[Floats, Floats]:
    steps = (np.arange(2 * IMAGE_ROWS) + 0.5) * 2 / IMAGE_ROWS
    return steps - 2, steps[:IMAGE_ROWS] - 1


def _inside() -> Bools:
    x, y = _image_grid()
    return np.hypot(x / 2, y[:, None]) < 1


@lru_cache(maxsize=8)
def _pixels_under_image(nside: int) -> Ints:
    x, y = _image_grid()
    angle = np.arcsin(y[:, None])
    colatitude = np.arccos((2 * angle + np.sin(2 * angle)) / np.pi)
    longitude = -np.pi * np.clip(x / 2 / np.cos(angle), -0.9999, 0.9999)
    return hp.ang2pix(nside, colatitude, longitude)
