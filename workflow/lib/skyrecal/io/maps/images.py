"""Rectangular FITS images, and their resampling onto HEALPix pixels."""

import math
import warnings
from typing import Any, Literal

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps.axes import axis_mhz, axis_names, intensity_plane, wcs_of
from skyrecal.io.maps.headers import Headers
from skyrecal.io.maps.stored import Request, StoredMap, choose_channel
from skyrecal.limits import MAX_IMAGE_PIXELS
from skyrecal.sky.frames import Frame, rotation_matrix

Resampling = Literal["mean", "rms", "nearest"]

_AXIS_NAMES: dict[Frame, tuple[str, str]] = {"C": ("RA", "DEC"), "G": ("GLON", "GLAT"), "E": ("ELON", "ELAT")}
_FINEST_NSIDE = 1024  # unless a finer one is asked for
_DETAIL_NSIDE = 256  # what a coarser analysis can use
_BLOCK_SAMPLES = 2**17


def sky_axes(headers: Headers) -> tuple[int, int] | None:
    """The longitude and latitude axes, counted from 1."""
    numbers = {name: number for number, name in axis_names(headers).items() if f"NAXIS{number}" in headers.own}
    pairs = ((numbers[lon], numbers[lat]) for lon, lat in _AXIS_NAMES.values() if lon in numbers and lat in numbers)
    return next(pairs, None)


def image_frame(image: StoredMap) -> Frame:
    assert image.sky_axes
    return next(f for f, names in _AXIS_NAMES.items() if names[0] == axis_names(image.headers)[image.sky_axes[0]])


def read_image(hdu: Any, headers: Headers, listed_mhz: Floats | None, request: Request) -> StoredMap:
    """One plane: that of the frequency, and of Stokes I."""
    axes, lengths = sky_axes(headers), dict(enumerate(hdu.shape[::-1], start=1))
    assert axes
    if lengths[axes[0]] * lengths[axes[1]] > MAX_IMAGE_PIXELS:
        raise InputError(f"has more than the limit of {MAX_IMAGE_PIXELS:,} pixels in a plane; bin it first")
    planes = intensity_plane(headers)
    others = [number for number in sorted({*lengths, *axis_names(headers)}) if number not in (*axes, *planes)]
    if len(long := [number for number in others if lengths.get(number, 1) > 1]) > 1:
        raise InputError(f"is a cube with {len(long)} axes beside the sky's; save one plane as an image of its own")
    spectral = (axis_mhz(headers, number, request.frequency_mhz) for number in long or others)
    listed_mhz = next((own_mhz for own_mhz in spectral if own_mhz is not None), listed_mhz)
    channel = choose_channel(lengths[long[0]] if long else 1, listed_mhz, request)
    planes |= dict.fromkeys(long, channel.number)
    place = tuple(slice(None) if number in axes else planes.get(number, 0) for number in reversed(lengths))
    values = np.array(hdu.section[place], dtype=float)
    return StoredMap(values, headers, headers.upper("EXTNAME", "BTYPE"), headers.unit(), sky_axes=axes, channel=channel)


def to_healpix(
    image: StoredMap, values: Floats, frame: Frame, nside: int | None, how: Resampling, request: Request
) -> Floats:
    """`values`, on the image's grid, as a RING map that is about as fine as the image, and no coarser than `nside`.

    A pixel is the mean of the bilinear surface over equal-area samples, two or more to the side of an image pixel,
    which conserves flux. It is blank if any sample is. An rms is averaged as a variance, scaled by the ratio of
    the pixels' areas, so that it stays right for the mean of a larger area.
    """
    with warnings.catch_warnings(action="ignore"):
        grid = Grid(image, frame, request)
    matched = math.sqrt(math.pi / 3) / grid.step_rad
    own_nside = 2 ** max(round(math.log2(matched)), 0)
    own_nside = max(min(own_nside, _DETAIL_NSIDE), nside) if nside else min(own_nside, _FINEST_NSIDE)
    split = 1 if how == "nearest" else 2 ** max(math.ceil(math.log2(2 * matched / own_nside)), 1)
    if split**2 > 16 * max(values.size, 16):
        raise InputError(f"is smaller than one pixel at nside {own_nside}")
    if how == "rms":
        values = np.where(values > 0, values**2, np.nan) * grid.areas_sr() / hp.nside2pixarea(own_nside)
    padded = grid.pad(values)
    result = np.full(hp.nside2npix(own_nside), np.nan)
    for start in range(0, len(result), _BLOCK_SAMPLES):
        pixels = np.arange(start, min(start + _BLOCK_SAMPLES, len(result)))
        result[pixels] = grid.sample(padded, own_nside, pixels, smooth=False)
    if split > 1:
        covered, at_once = np.flatnonzero(np.isfinite(result)), min(split**2, _BLOCK_SAMPLES)
        for start in range(0, len(covered), _BLOCK_SAMPLES // at_once):
            pixels = covered[start : start + _BLOCK_SAMPLES // at_once]
            first = pixels[:, None] * split**2 + np.arange(at_once)
            parts = (grid.sample(padded, own_nside * split, (first + k).ravel()) for k in range(0, split**2, at_once))
            result[pixels] = sum(part.reshape(len(pixels), -1).sum(axis=1) for part in parts) / split**2
    return np.asarray(hp.reorder(np.sqrt(result) if how == "rms" else result, n2r=True))


class Grid:
    """Where the directions of a HEALPix frame fall on an image."""

    def __init__(self, image: StoredMap, frame: Frame, request: Request) -> None:
        assert image.sky_axes
        self.shape, numbers = image.values.shape, sorted(image.sky_axes)
        self.lon = numbers.index(image.sky_axes[0])
        self.wcs = wcs_of(image.headers, numbers)
        self.rotation = _rotation(frame, image, request)
        scales = self.wcs.pixel_scale_matrix
        self.step_rad = math.radians(np.hypot(*scales).min())
        if not 1e-9 < self.step_rad < 2:
            raise InputError("its coordinates (WCS) give its pixels no sensible size")
        projection = self.wcs.wcs.ctype[0][5:8]
        upright = not scales[0, 1] and not scales[1, 0]
        at_equator = self.wcs.wcs.crval[1 - self.lon] == 0
        if projection == "CAR" and not at_equator:
            request.doubts.append(
                "its CAR projection has a reference latitude other than 0, and is read as oblique, by the FITS "
                "standard; if its rows are lines of latitude, remove -CAR from its CTYPEn."
            )
        # In a cylindrical image a longitude repeats every `period` pixels, and the reference may lie at an edge.
        cylindrical = upright and (projection in ("CAR", "CEA", "MER") or not self.wcs.has_celestial)
        self.period = 360 / abs(scales[self.lon, self.lon]) if cylindrical else None

    def pad(self, values: Floats) -> Floats:
        """A border of blanks, but for the far edge of an image that goes once round the sky."""
        closed = self.period and abs(self.period - self.shape[1 - self.lon]) < 0.01
        padded = np.pad(values, 1, constant_values=np.nan)
        if closed:
            columns = padded.T if self.lon == 0 else padded
            columns[0], columns[-1] = columns[-2], columns[1]
        return padded

    def areas_sr(self) -> Floats:
        """Of each pixel, from the directions of the middles of its sides."""
        areas = np.empty(self.shape)
        for row in range(self.shape[0]):
            x = np.arange(self.shape[1]) + np.array([[0.25], [-0.25], [0], [0]])
            world = np.radians(self.wcs.wcs_pix2world(x, row + np.array([[0], [0], [0.25], [-0.25]]), 0))
            lon, lat = world[self.lon], world[1 - self.lon]
            sides = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
            areas[row] = 4 * np.linalg.norm(np.cross(sides[0] - sides[1], sides[2] - sides[3]), axis=-1)
        return areas.clip(1e-3 * self.step_rad**2)  # a row at the pole has none

    def sample(self, padded: Floats, nside: int, nested: Any, smooth: bool = True) -> Floats:
        """At the centres of these pixels. Blanks do not spread: the other corners share their weight."""
        x, y, z = self.rotation @ np.array(hp.pix2vec(nside, nested, nest=True))
        world = np.degrees([np.arctan2(y, x), np.arcsin(z.clip(-1, 1))])
        places = self.wcs.wcs_world2pix(world[self.lon], world[1 - self.lon], 0)
        if self.period:
            start = (self.shape[1 - self.lon] - 1 - self.period) / 2
            places[self.lon] = (places[self.lon] - start) % self.period + start
        column, row = (
            np.nan_to_num(place + 1).clip(0, length + 1 - 1e-6)
            for place, length in zip(places, self.shape[::-1], strict=True)
        )
        flat, width = padded.ravel(), padded.shape[1]
        closest = flat[np.rint(row).astype(np.intp) * width + np.rint(column).astype(np.intp)]
        if not smooth:
            return closest
        (right, left), (up, down) = np.modf(column), np.modf(row)
        corners = flat[(down * width + left).astype(np.intp) + np.array([[0], [1], [width], [width + 1]])]
        weights = np.array([(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right])
        if not np.isnan(corners).any():
            return np.einsum("ij,ij->j", weights, corners)
        weights[np.isnan(corners)] = 0
        total = np.nansum(weights * corners, axis=0)
        return np.divide(total, weights.sum(axis=0), out=closest, where=np.isfinite(closest))


def _rotation(frame: Frame, image: StoredMap, request: Request) -> Floats:
    """From `frame` to the image's own coordinates."""
    own, equinox = image_frame(image), image.headers.equinox(by_epoch=True)
    if own == "C" and not image.headers.text("EQUINOX", "EPOCH", "RADESYS", "RADECSYS"):
        request.doubts.append("its header gives no EQUINOX, so it is taken as J2000.")
    if own == "G" or equinox is None:
        return rotation_matrix(frame, own)
    if equinox.startswith("RADESYS"):
        raise InputError(f"has {equinox}, which is not read; resample it to ICRS, FK5 or FK4")
    if not image.headers.number("EQUINOX") and equinox != "B1950":
        request.doubts.append(f"its EPOCH is read as the equinox {equinox}; if it is only a date, add an EQUINOX.")
    from astropy import coordinates

    old = coordinates.FK4NoETerms if equinox[0] == "B" else coordinates.FK5
    system = (coordinates.BarycentricMeanEcliptic if own == "E" else old)(equinox=equinox)
    basis = coordinates.SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame="fk5")
    return np.asarray(basis.transform_to(system).cartesian.xyz.value @ rotation_matrix(frame, "C"))
