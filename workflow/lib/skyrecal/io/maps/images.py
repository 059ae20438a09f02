"""Rectangular FITS images, and their resampling onto HEALPix pixels."""

import math
import re
import warnings
from typing import Any, Literal

import healpy as hp
import numpy as np
from astropy.io import fits

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps.headers import Headers
from skyrecal.io.maps.stored import Request, StoredMap, choose_channel
from skyrecal.limits import MAX_IMAGE_PIXELS
from skyrecal.sky.frames import Frame, rotation_matrix

Resampling = Literal["mean", "variance", "nearest"]

_AXIS_NAMES: dict[Frame, tuple[str, str]] = {"C": ("RA", "DEC"), "G": ("GLON", "GLAT"), "E": ("ELON", "ELAT")}
_FINEST_NSIDE = 1024  # unless a finer one is asked for
_DETAIL_NSIDE = 256  # what a coarser analysis can use
_BLOCK_SAMPLES = 2**17


def sky_axes(headers: Headers) -> tuple[int, int] | None:
    """The longitude and latitude axes, counted from 1."""
    numbers = {_axis_name(headers, number): number for number in range(1, headers.own.get("NAXIS", 0) + 1)}
    pairs = ((numbers[lon], numbers[lat]) for lon, lat in _AXIS_NAMES.values() if lon in numbers and lat in numbers)
    return next(pairs, None)


def image_frame(image: StoredMap) -> Frame:
    assert image.sky_axes
    return next(f for f, names in _AXIS_NAMES.items() if names[0] == _axis_name(image.headers, image.sky_axes[0]))


def read_image(hdu: Any, headers: Headers, listed_mhz: Floats | None, request: Request) -> StoredMap:
    """One plane: that of the frequency, and of Stokes I."""
    axes, lengths = sky_axes(headers), dict(enumerate(hdu.shape[::-1], start=1))
    assert axes
    if lengths[axes[0]] * lengths[axes[1]] > MAX_IMAGE_PIXELS:
        raise InputError(f"has more than the limit of {MAX_IMAGE_PIXELS:,} pixels in a plane; bin it first")
    place: dict[int, int | slice] = {number: slice(None) if number in axes else 0 for number in lengths}
    others = [number for number in lengths if number not in axes]
    for number in [number for number in others if _axis_name(headers, number) == "STOKES"]:
        others.remove(number)
        stokes = list(headers.axis(number))
        if 1 in stokes:
            place[number] = stokes.index(1)
        elif len(stokes) > 1 or stokes[0] > 1:
            raise InputError("its STOKES axis lacks I; save the total intensity as an image of its own")
    if len(long := [number for number in others if lengths[number] > 1]) > 1:
        raise InputError(f"is a cube with {len(long)} axes beside the sky's; save one plane as an image of its own")
    spectral = (headers.axis_mhz(number, request.frequency_mhz) for number in long or others)
    count = lengths[long[0]] if long else 1
    listed_mhz = listed_mhz if listed_mhz is not None and len(listed_mhz) == count else None
    listed_mhz = next((axis_mhz for axis_mhz in spectral if axis_mhz is not None), listed_mhz)
    channel, frequency_mhz = choose_channel(count, listed_mhz, request)
    place.update(dict.fromkeys(long, channel))
    return StoredMap(
        np.array(hdu.section[tuple(place[number] for number in reversed(lengths))], dtype=float),
        headers,
        name=headers.upper("EXTNAME", "BTYPE"),
        unit=headers.unit(),
        frequency_mhz=frequency_mhz or headers.frequency_mhz(request.frequency_mhz),
        sky_axes=axes,
    )


def to_healpix(
    image: StoredMap, values: Floats, frame: Frame, nside: int | None, how: Resampling, request: Request
) -> Floats:
    """`values`, on the image's grid, as a RING map that is about as fine as the image, and no coarser than `nside`.

    A pixel is the mean of the bilinear surface over equal-area samples, two or more to the side of an image pixel,
    which conserves flux. It is blank if any sample is. A variance is scaled by the ratio of the pixels' areas, so
    that it stays right for the mean of a larger area.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            grid = _Grid(image, frame, request)
    except (ValueError, TypeError, KeyError, MemoryError) as error:  # wcslib reports some bad headers as the last
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"its sky coordinates (WCS) cannot be used: {cause}") from None
    matched = math.sqrt(math.pi / 3) / grid.step_rad
    own_nside = 2 ** max(round(math.log2(matched)), 0)
    own_nside = max(min(own_nside, _DETAIL_NSIDE), nside) if nside else min(own_nside, _FINEST_NSIDE)
    split = 1 if how == "nearest" else 2 ** max(math.ceil(math.log2(2 * matched / own_nside)), 1)
    if split**2 > 16 * max(values.size, 16):
        raise InputError(f"is smaller than one pixel at nside {own_nside}")
    if how == "variance":
        values = values * grid.areas_sr() / hp.nside2pixarea(own_nside)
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
    return np.asarray(hp.reorder(result, n2r=True))


def _axis_name(headers: Headers, number: int) -> str:
    return re.split("[- ]", str(headers.own.get(f"CTYPE{number}", "")).strip().upper())[0]


class _Grid:
    """Where the directions of a HEALPix frame fall on an image."""

    def __init__(self, image: StoredMap, frame: Frame, request: Request) -> None:
        from astropy.wcs import WCS  # slow to import, and only images need it

        assert image.sky_axes
        self.shape, numbers = image.values.shape, sorted(image.sky_axes)
        self.lon = numbers.index(image.sky_axes[0])
        header = _sky_header(image.headers.own, numbers)
        self.wcs = WCS(header)
        self.wcs.wcs.set()
        self.rotation = _rotation(frame, image, request)
        scales = self.wcs.pixel_scale_matrix
        self.step_rad = math.radians(np.hypot(*scales).min())
        if not 1e-9 < self.step_rad < 2:
            raise ValueError("its pixels have no sensible size")
        projection = header["CTYPE1"][5:8]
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


def _sky_header(header: fits.Header, numbers: list[int]) -> fits.Header:
    """The cards of the two sky axes alone. Axes without a projection, as in the NOD2 surveys, are linear."""
    sky = fits.Header({key: header[key] for key in ("LONPOLE", "LATPOLE") if key in header})
    for new, old in enumerate(numbers, start=1):
        if not any(key in header for key in (f"CDELT{old}", f"CD{old}_1", f"CD{old}_2")):
            raise ValueError(f"it has no CDELT{old}")
        kind = str(header[f"CTYPE{old}"]).strip().upper()
        if len(kind) > 8:
            raise ValueError(f"{kind} has distortions; resample it to a plain projection")
        projected = len(kind) == 8 and kind[5:].isalpha()
        sky[f"CTYPE{new}"] = kind if projected else "LINEAR"
        unit = str(header.get(f"CUNIT{old}") or "deg").strip().lower()
        if not projected and not unit.startswith("deg"):
            raise ValueError(f"an axis without a projection must be in degrees, not {unit}")
        sky[f"CUNIT{new}"] = "deg" if unit.startswith("deg") else unit
        cards = {f"{key}{new}": f"{key}{old}" for key in ("CRVAL", "CRPIX", "CDELT", "CROTA")}
        cards |= {f"PV{new}_{m}": f"PV{old}_{m}" for m in range(21)}
        for j, other in enumerate(numbers, start=1):
            cards |= {f"{key}{new}_{j}": f"{key}{old}_{other}" for key in ("PC", "CD")}
        sky.update({key: float(header[source]) for key, source in cards.items() if source in header})
        if not projected and header.get(f"CROTA{old}"):
            raise ValueError("it is rotated (CROTAn), but names no projection")
    return sky


def _rotation(frame: Frame, image: StoredMap, request: Request) -> Floats:
    """From `frame` to the image's own coordinates."""
    own, equinox = image_frame(image), image.headers.equinox()
    if own == "C" and not image.headers.text("EQUINOX", "EPOCH", "RADESYS", "RADECSYS"):
        request.doubts.append("its header gives no EQUINOX, so it is taken as J2000.")
    if own == "G" or equinox is None:
        return rotation_matrix(frame, own)
    from astropy import coordinates

    old = coordinates.FK4NoETerms if equinox[0] == "B" else coordinates.FK5
    system = (coordinates.BarycentricMeanEcliptic if own == "E" else old)(equinox=equinox)
    basis = coordinates.SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame="fk5")
    return np.asarray(basis.transform_to(system).cartesian.xyz.value @ rotation_matrix(frame, "C"))
