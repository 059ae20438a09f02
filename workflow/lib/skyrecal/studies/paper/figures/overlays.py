"""Marks on top of an all-sky panel, whose ellipse spans -2 to 2 and -1 to 1."""

import healpy as hp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from skyrecal.arrays import Bools, Floats, Ints


def positions(nside: int, pixels: list[int]) -> tuple[Floats, Floats]:
    return hp.projector.MollweideProj().vec2xy(*hp.pix2vec(nside, pixels))


def _image(values: Ints | Bools) -> Floats:
    """The map on a grid over the panel, NaN off the ellipse."""
    nside = hp.npix2nside(values.size)
    image = hp.projector.MollweideProj(xsize=500).projmap(
        values.astype(float), lambda *vector: hp.vec2pix(nside, *vector)
    )
    return np.where(np.isfinite(image), image, np.nan)


def outline(axes: Axes, labels: Ints | Bools, colour: str) -> None:
    """Draw the borders between a map's labels."""
    image = _image(labels)
    steps = [np.abs(image - np.roll(image, 1, axis)) > 0 for axis in (0, 1)]
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    borders = np.ma.masked_equal(np.any(steps, axis=0), False)
    axes.imshow(borders, extent=(-2, 2, -1, 1), origin="lower", cmap=ListedColormap([colour]), interpolation="nearest")
    axes.set(**limits)
