"""One column of a HEALPix FITS file, as it is stored. The header is checked before any data are read."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from astropy.io import fits

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.text import require_file
from skyrecal.limits import MAX_FILE_NSIDE, MAX_MAP_BYTES

_INDEX_NAMES = ("PIXEL", "PIX", "IPIX", "HPX", "HPXPIX", "HEALPIX", "INDEX")
_NOT_STATED = ("", "UNKNOWN", "NONE", "N/A", "UNDEFINED")
_INTEGER_BLANK = -32768


@dataclass(frozen=True)
class StoredMap:
    """A full sky in the file's own ordering and unit, with NaN blanks, and what the headers say of it."""

    values: Floats
    unit: str | None
    frame: str | None
    ordering: str | None
    equinox: str | None


def read_stored_map(path: Path, column: str | int | None, usual_columns: Sequence[str], max_nside: int) -> StoredMap:
    """Read `column`; without it, the only column or the first of `usual_columns` that the file has."""
    require_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a header that bends the standard is still read
            with path.open("rb") as file, fits.open(file, lazy_load_hdus=True) as hdus:
                return _read(hdus, column, usual_columns, max_nside)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # astropy reports a damaged file in many ways
        cause = str(error).partition(". ")[0].partition(", this file")[0]
        raise InputError(f"{path}: is not a FITS file, or is damaged or cut short ({cause})") from error


def _read(hdus: fits.HDUList, column: str | int | None, usual: Sequence[str], max_nside: int) -> StoredMap:
    hdu = _find_map(hdus)

    def keyword(*names: str) -> str | None:
        texts = (str(h.get(name) or "").strip() for h in (hdu.header, hdus[0].header) for name in names)
        return next((text for text in texts if text.upper() not in _NOT_STATED), None)

    if (keyword("ORDERING") or "").upper() == "NUNIQ":
        raise InputError("is a multi-resolution (NUNIQ) map; flatten it to one nside first")
    if hdu.size > MAX_MAP_BYTES:
        raise InputError(f"holds more than the limit of {MAX_MAP_BYTES // 2**30} GiB")
    index, blanks = None, [hp.UNSEEN, _INTEGER_BLANK, keyword("BAD_DATA")]
    if hdu.is_image:
        name, unit, count = None, keyword("BUNIT"), math.prod(hdu.shape)
    else:
        names, scheme = list(hdu.columns.names), (keyword("INDXSCHM") or "").upper()
        if len(names) > 1 and scheme != "IMPLICIT":
            explicit = scheme == "EXPLICIT" or (keyword("OBJECT") or "").upper() == "PARTIAL"
            index = next((n for n in names if n.upper() in _INDEX_NAMES), names[0] if explicit else None)
        name = _choose_column([n for n in names if n != index], column, usual)
        chosen = hdu.columns[name]
        unit = keyword(f"TUNIT{names.index(name) + 1}", "BUNIT")
        count = hdu.header["NAXIS2"] * getattr(chosen.format, "repeat", 1)
        if chosen.null is not None:
            blanks.append(float(chosen.null) * (chosen.bscale or 1) + (chosen.bzero or 0))

    stated = _nside_of_bands(hdus, keyword("BANDSHDU")) or keyword("NSIDE")
    nside = _nside(stated, count, index is not None, max_nside)
    values = np.array(hdu.data if name is None else hdu.data[name], dtype=float).ravel()
    values[~np.isfinite(values)] = np.nan
    for blank in blanks:
        if blank is not None:  # the tolerance allows for single precision
            values[np.abs(values - float(blank)) <= 2e-7 * abs(float(blank))] = np.nan
    if index is not None:
        values = _scatter(values, np.ravel(hdu.data[index]), nside)
    frame = keyword("COORDSYS", "SKYCOORD", "COORDTYPE")
    return StoredMap(values, unit, frame, keyword("ORDERING"), keyword("EQUINOX"))


def _find_map(hdus: fits.HDUList) -> Any:
    """The first table, or the first image that is a plain list of pixels."""
    picture = None
    for hdu in hdus:
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
            if picture is None or "NSIDE" in hdu.header or "PIXTYPE" in hdu.header:
                return hdu
        elif hdu.is_image and hdu.shape:
            if sum(length > 1 for length in hdu.shape) == 1:
                return hdu
            picture = " x ".join(str(length) for length in hdu.shape[::-1] if length > 1)
    if picture is not None:
        raise InputError(f"is a rectangular image ({picture}), not a HEALPix map; reproject it first")
    raise InputError("holds no HEALPix map, or is cut short")


def _choose_column(names: list[str], column: str | int | None, usual: Sequence[str]) -> str:
    by_name = {name.upper(): name for name in reversed(names)}
    listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
    if column is None:
        found = names if len(names) == 1 else [by_name[name] for name in usual if name in by_name]
        if not found:
            raise InputError(f"has several columns ({listed}); choose one with `column`")
        return found[0]
    if isinstance(column, int) and 0 <= column < len(names):
        return names[column]
    if str(column).upper() in by_name:
        return by_name[str(column).upper()]
    raise InputError(f"has no `column` {column!r}; its columns, counted from 0, are {listed}")


def _nside_of_bands(hdus: fits.HDUList, bands: str | None) -> str | None:
    """In the gamma-ray formats, a table of bands gives the nside, and the header's may be stale."""
    if bands is None or bands not in hdus or "NSIDE" not in hdus[bands].columns.names:
        return None
    nsides = np.unique(hdus[bands].data["NSIDE"])
    if len(nsides) != 1:
        raise InputError("its bands differ in nside; save the one that is wanted as a map of its own")
    return str(nsides[0])


def _nside(stated: str | None, count: int, indexed: bool, max_nside: int) -> int:
    if stated is None and indexed:
        raise InputError("lists some pixels by index, but has no NSIDE in its header")
    nside = math.isqrt(count // 12) if stated is None else int(float(stated))
    if nside > max_nside:
        remedy = "; degrade it with `nside`" if nside <= MAX_FILE_NSIDE else ""
        raise InputError(f"has nside {nside}, above the limit of {max_nside}{remedy}")
    if count > 12 * nside**2 or (count < 12 * nside**2 and not indexed):
        expected = "12 nside^2" if stated is None else f"the {12 * nside**2:,} of its NSIDE = {nside}"
        raise InputError(f"is not a whole HEALPix map: it has {count:,} values, not {expected}")
    if nside < 1 or nside & (nside - 1):
        raise InputError(f"has nside {nside}, which is not a power of two")
    return nside


def _scatter(values: Floats, pixels: Any, nside: int) -> Floats:
    if len(pixels) != len(values) or np.any((pixels < 0) | (pixels >= 12 * nside**2) | (pixels % 1 != 0)):
        raise InputError(f"its pixel index does not fit NSIDE = {nside}")
    if len(np.unique(pixels)) < len(pixels):
        raise InputError("its pixel index lists a pixel twice")
    full = np.full(12 * nside**2, np.nan)
    full[pixels.astype(np.int64)] = values
    return full
