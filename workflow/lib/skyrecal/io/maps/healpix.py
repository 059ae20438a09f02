"""HEALPix maps in tables and arrays: whole or indexed, alone or as the channels of a cube."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps.headers import Headers, frequency_in_name
from skyrecal.io.maps.stored import (
    FLAG_NAMES,
    HIT_NAMES,
    INVERSE_VARIANCE_NAMES,
    MASK_NAMES,
    Channel,
    Request,
    StoredMap,
    choose_channel,
    choose_column,
)
from skyrecal.limits import MAX_FILE_NSIDE

_INDEX_NAMES = ("PIXEL", "PIX", "IPIX", "HPX", "HPXPIX", "HEALPIX", "INDEX")
_USUAL_ROW_LENGTH = 1024


def is_pixel_count(count: int) -> bool:
    nside = math.isqrt(count // 12)
    return nside > 0 and count == 12 * nside**2 and not nside & (nside - 1)


def checked_nside(stated: str | None, count: int, indexed: bool, max_nside: int) -> int:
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


def read_array(
    shape: tuple[int, ...], load: Callable[[], Any], nside: str | None, listed_mhz: Floats | None, request: Request
) -> tuple[Floats, Channel]:
    """A whole map from an image or a NumPy array, in which any second axis is of channels."""
    lengths = [length for length in shape if length > 1]
    pixel_axis = _pixel_axis(lengths, nside)
    if pixel_axis is None and len(lengths) > 1 and nside is None:
        size = " x ".join(map(str, lengths[::-1]))
        raise InputError(f"is an array of {size} values, with neither HEALPix pixels nor sky axes (CTYPEn) in a header")
    count = math.prod(shape) if pixel_axis is None else lengths[pixel_axis]
    checked_nside(nside, count, False, request.max_nside)
    return _channel(load(), count, pixel_axis, listed_mhz, request)


def read_table(hdu: Any, headers: Headers, nside: str | None, listed_mhz: Floats | None, request: Request) -> StoredMap:
    names, scheme, index = list(hdu.columns.names), headers.upper("INDXSCHM"), None
    if len(names) > 1 and scheme != "IMPLICIT":
        explicit = scheme == "EXPLICIT" or headers.upper("OBJECT") == "PARTIAL"
        index = next((n for n in names if n.upper() in _INDEX_NAMES), names[0] if explicit else None)
    name = choose_column([n for n in names if n != index], request)
    column, rows, stated = hdu.columns[name], hdu.header["NAXIS2"], nside or headers.text("NSIDE")
    repeat = getattr(column.format, "repeat", 1)
    if index is not None:
        pixel_axis = 0 if repeat > getattr(hdu.columns[index].format, "repeat", 1) else None
    else:
        pixel_axis = _pixel_axis([rows, repeat], stated)
        if pixel_axis == 0 and stated is None and is_pixel_count(rows * repeat):  # a cube, or a finer map in rows
            packed = repeat == _USUAL_ROW_LENGTH or not _alike_in_every_row(hdu.data[name])
            pixel_axis = None if packed and request.channel is None else 0
    count = rows * repeat if pixel_axis is None else (rows, repeat)[pixel_axis]
    own_nside = checked_nside(stated, count, index is not None, request.max_nside)
    values, channel = _channel(hdu.data[name], count, pixel_axis, listed_mhz, request)

    beside = [n for n in names if n not in (name, index) and hdu.data[n].dtype.kind in "biuf"]
    others = {n: hdu.data[n] for n in beside if hdu.data[n].size == count}
    if not re.fullmatch(f"{MASK_NAMES}|{FLAG_NAMES}|{HIT_NAMES}", name.upper()):
        _heed_other_columns(values, others, request)
    if index is not None:
        values = _scatter(values, np.ravel(hdu.data[index]), own_nside)
    blanks = () if column.null is None else (float(column.null) * (column.bscale or 1) + (column.bzero or 0),)
    unit = headers.unit(f"TUNIT{names.index(name) + 1}")
    mask = next((n for n in others if re.fullmatch(MASK_NAMES, n.upper()) and np.ptp(others[n] * 1.0)), None)
    ordering, named_mhz = headers.text("ORDERING"), frequency_in_name(name)
    return StoredMap(values, headers, name.upper(), unit, ordering, named_mhz, blanks, None, mask, channel)


def _pixel_axis(lengths: list[int], nside: str | None) -> int | None:
    """Which of the two axes of a cube runs over the pixels. None if this is no cube."""
    if len(lengths) != 2 or min(lengths) < 2:
        return None
    axes = [a for a, n in enumerate(lengths) if (n == 12 * int(float(nside)) ** 2 if nside else is_pixel_count(n))]
    return max(axes, key=lambda axis: lengths[axis], default=None)


def _alike_in_every_row(cells: Any) -> bool:
    """A spectrum rises or falls in the same way at every pixel. Runs of neighbouring pixels do not."""
    sample = np.array(cells[:: len(cells) // 1000 + 1], dtype=float)
    steps = np.sign(np.nan_to_num(np.diff(sample.reshape(len(sample), -1))))
    # A long run may be whole rings, which are alike too, but come back to where they began.
    agreeing = np.abs(steps.sum(axis=0)).sum() if steps.shape[1] < 16 else abs(steps.sum())
    return bool(agreeing > 0.7 * np.abs(steps).sum())


def _channel(
    array: Any, count: int, pixel_axis: int | None, listed_mhz: Floats | None, request: Request
) -> tuple[Floats, Channel]:
    planes = np.reshape(array, (count, -1)).T if pixel_axis == 0 else np.reshape(array, (-1, count))
    channel = choose_channel(len(planes), listed_mhz, request)
    return np.array(planes[channel.number], dtype=float), channel


def _heed_other_columns(values: Floats, others: dict[str, Any], request: Request) -> None:
    """Blank the pixels that they flag or never observed, and doubt a polarisation that is nowhere negative."""
    positive = []
    for name, column in others.items():
        flags = re.fullmatch(FLAG_NAMES, name.upper())
        if flags or re.fullmatch(f"{HIT_NAMES}|{INVERSE_VARIANCE_NAMES}", name.upper()):
            lost = np.ravel(column != 0 if flags else column == 0)
            if lost.any() and not lost.all():
                values[lost] = np.nan
                request.notes.append(f"{lost.sum()} pixels whose {name} is {'set' if flags else 0} are left out.")
        elif request.column is None and re.fullmatch("[QU](_(POLARI[SZ]ATION|STOKES))?", name.upper()):
            seen = np.ravel(column)[np.abs(np.ravel(column)) < 1e19]
            positive += [name] if len(seen) and np.mean(seen > 0) > 0.99 else []
    if positive:
        request.doubts.append(
            f"{' and '.join(positive)} would be a polarisation that is positive everywhere; "
            "if its columns are channels, choose one with `column`."
        )


def _scatter(values: Floats, pixels: Any, nside: int) -> Floats:
    if len(pixels) != len(values) or np.any((pixels < 0) | (pixels >= 12 * nside**2) | (pixels % 1 != 0)):
        raise InputError(f"its pixel index does not fit NSIDE = {nside}")
    if len(np.unique(pixels)) < len(pixels):
        raise InputError("its pixel index lists a pixel twice")
    full = np.full(12 * nside**2, np.nan)
    full[pixels.astype(np.int64)] = values
    return full
