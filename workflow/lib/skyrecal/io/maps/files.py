"""One map from a FITS, HealSparse or NumPy file, as it is stored. Sizes are checked before any data are read."""

import math
import zipfile
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, concerning, library_reading, require_within
from skyrecal.io.fits_limits import require_small_fits
from skyrecal.io.maps.axes import axis_mhz, axis_names, intensity_plane
from skyrecal.io.maps.headers import Headers, in_mhz
from skyrecal.io.maps.healpix import checked_nside, is_pixel_count, read_array, read_table
from skyrecal.io.maps.images import read_image, sky_axes
from skyrecal.io.maps.restoring_beams import beam_area_sr
from skyrecal.io.maps.stored import Request, StoredMap, choose_column, choose_extension
from skyrecal.io.text import require_file, unpacked
from skyrecal.io.units import per_steradian
from skyrecal.limits import MAX_CHANNELS, MAX_MAP_BYTES

_NO_HEADERS = Headers(fits.Header(), fits.Header())
_MAX_HDUS = 3 * MAX_CHANNELS


def read_stored_map(path: Path, request: Request) -> StoredMap:
    require_file(path)
    with path.open("rb") as file:
        start = file.read(6)
    is_numpy = start.startswith((b"\x93NUMPY", b"PK\x03\x04")) and not _is_zipped_fits(path)
    with concerning(path), library_reading("a NumPy file of numbers" if is_numpy else "a FITS file"):
        if is_numpy:
            return _read_numpy(path, request)
        with _unzipped(path) as stream:
            require_small_fits(stream, MAX_MAP_BYTES, _MAX_HDUS, "; save the one map alone")
        with path.open("rb") as file, fits.open(file, lazy_load_hdus=True) as hdus:
            return _completed(_read_fits(hdus, request), hdus, request)


def _is_zipped_fits(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return len(archive.filelist) == 1 and not archive.filelist[0].filename.endswith(".npy")
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _unzipped(path: Path) -> AbstractContextManager[IO[bytes]]:
    if not _is_zipped_fits(path):
        return unpacked(path)
    with zipfile.ZipFile(path) as archive:  # its member keeps the file open
        return archive.open(archive.filelist[0])


def _read_numpy(path: Path, request: Request) -> StoredMap:
    array, name = np.load(path, mmap_mode="r", allow_pickle=False), ""
    if not isinstance(array, np.ndarray):
        with array as archive:
            name = choose_column(archive.files, request)
            with archive.zip.open(f"{name}.npy") as member:
                old = np.lib.format.read_magic(member) == (1, 0)
                read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = read_header(member)
            require_within(math.prod(shape) * dtype.itemsize, MAX_MAP_BYTES, "bytes")
            array = archive[name]
    elif array.dtype.names:
        name = choose_column(list(array.dtype.names), request)
        array = array[name]
    if array.dtype.kind not in "biuf":
        raise InputError(f"is a NumPy array of {array.dtype}, not of real numbers")
    values, _ = read_array(array.shape, lambda: array, None, None, request)
    return StoredMap(values, _NO_HEADERS, name.upper())


def _read_fits(hdus: fits.HDUList, request: Request) -> StoredMap:
    every = list(hdus)
    headers = [Headers(hdu.header, hdus[0].header) for hdu in every]
    if any(own.upper("PIXTYPE") == "HEALSPARSE" for own in headers):
        return _read_healsparse(hdus, request)
    holding = [number for number, hdu in enumerate(every) if _holds_map(hdu, headers[number])]
    # Failing that, the reader of the first HDU with data says what is wrong with it.
    holding = holding or [number for number, hdu in enumerate(every) if hdu.size][:1]
    if not holding:
        raise InputError("holds no map, or is cut short")
    names = {n: [headers[n].own.get("EXTNAME", "").upper(), *_column_names(every[n])] for n in holding}
    number = choose_extension(names, {n: headers[n].frequency_mhz(request.frequency_mhz) for n in holding}, request)
    hdu, own = every[number], headers[number]
    if own.upper("ORDERING") == "NUNIQ":
        raise InputError("is a multi-resolution (NUNIQ) map; flatten it to one nside first")
    listed_mhz = _listed_frequencies([other for n, other in enumerate(every) if n not in holding], request)
    if not hdu.is_image:
        return read_table(hdu, own, _nside_of_bands(hdus, own.text("BANDSHDU")), listed_mhz, request)
    if sky_axes(own) and sum(length > 1 for length in hdu.shape) > 1:
        return read_image(hdu, own, listed_mhz, request)
    planes = intensity_plane(own)
    spectral = (axis_mhz(own, axis, request.frequency_mhz) for axis in axis_names(own))
    listed_mhz = next((own_mhz for own_mhz in spectral if own_mhz is not None), listed_mhz)
    place = tuple(planes.get(axis, slice(None)) for axis in range(len(hdu.shape), 0, -1))
    shape = np.broadcast_to(0, hdu.shape)[place].shape
    values, channel = read_array(shape, lambda: hdu.data[place], own.text("NSIDE"), listed_mhz, request)
    return StoredMap(values, own, own.upper("EXTNAME", "BTYPE"), own.unit(), own.text("ORDERING"), channel=channel)


def _completed(stored: StoredMap, hdus: fits.HDUList, request: Request) -> StoredMap:
    """With the frequency and the restoring beam of its channel."""
    headers, unit = stored.headers, stored.unit
    if unit and per_steradian(unit, 1):
        stokes_plane = max(intensity_plane(headers).values(), default=0)
        if area_sr := beam_area_sr(hdus, headers, stored.channel, stokes_plane):
            unit = per_steradian(unit, area_sr)
    own_mhz = stored.channel.frequency_mhz or stored.frequency_mhz
    return replace(stored, unit=unit, frequency_mhz=own_mhz or headers.frequency_mhz(request.frequency_mhz))


def _column_names(hdu: Any) -> list[str]:
    return [] if hdu.is_image else [name.upper() for name in hdu.columns.names]


def _holds_map(hdu: Any, headers: Headers) -> bool:
    if hdu.is_image:
        pixels = (*hdu.shape, math.prod(hdu.shape))
        return bool(hdu.shape) and bool(sky_axes(headers) or any(map(is_pixel_count, pixels)))
    if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
        return False
    if any(key in hdu.header for key in ("NSIDE", "PIXTYPE", "ORDERING")):
        return True
    rows, nside = hdu.header["NAXIS2"], headers.number("NSIDE")
    counts = [n for c in hdu.columns for repeat in [getattr(c.format, "repeat", 1)] for n in (rows, rows * repeat)]
    return any(count == 12 * nside**2 if nside else is_pixel_count(count) and count > 48 for count in counts)


def _listed_frequencies(others: list[Any], request: Request) -> Floats | None:
    """The frequencies of a cube's channels, from a table beside it."""
    for hdu in others:
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and hdu.header["NAXIS2"] <= MAX_CHANNELS:
            for column in hdu.columns:
                if column.name.upper().startswith("FREQ"):
                    values = np.array(hdu.data[column.name], dtype=float).ravel()
                    return in_mhz(values, f"{column.unit} {column.name}", request.frequency_mhz)
    return None


def _nside_of_bands(hdus: fits.HDUList, bands: str | None) -> str | None:
    """In the gamma-ray formats, a table of bands gives the nside, and the header's may be stale."""
    if bands is None or bands not in hdus or "NSIDE" not in hdus[bands].columns.names:
        return None
    nsides = np.unique(hdus[bands].data["NSIDE"])
    if len(nsides) != 1:
        raise InputError("its bands differ in nside; save the one that is wanted as a map of its own")
    return str(nsides[0])


def _read_healsparse(hdus: fits.HDUList, request: Request) -> StoredMap:
    """Its first HDU gives, for each coarse pixel, how far the values of its NESTED pixels are displaced."""
    headers = Headers(hdus[1].header, hdus[0].header)
    pixels = 12 * checked_nside(headers.text("NSIDE"), 0, True, request.max_nside) ** 2
    if headers.own.get("WIDEMASK") or headers.own.get("BITPACK"):
        raise InputError("is a HealSparse map of packed bits; save those that are wanted as a map of 0 and 1")
    sparse, sentinel = hdus[1].data, headers.own["SENTINEL"]
    places = np.arange(pixels) + np.repeat(hdus[0].data, pixels // hdus[0].data.size)
    name = "" if hdus[1].is_image else choose_column(list(sparse.dtype.names), request)
    values = np.ravel(sparse[name] if name else sparse)[places].astype(float)
    primary = np.ravel(sparse[headers.own["PRIMARY"]] if name else sparse)
    values[primary[places] == primary.dtype.type(sentinel)] = np.nan
    return StoredMap(values, headers, name.upper(), headers.unit(), "NESTED")
