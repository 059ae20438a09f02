"""The axes of a FITS image, those beyond NAXIS too. Astropy interprets them, in every spelling that it knows."""

import re
from typing import Any

import numpy as np
from scipy import constants

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps.headers import Headers, in_mhz
from skyrecal.io.polarisation import NOT_INTENSITY, STOKES_NAMES

_METRES_PER_UNIT = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
_NUMERIC = re.compile(r"(CRVAL|CRPIX|CDELT|CROTA|PC|CD|PV|PROJP)[\d_]+|L(ON|AT)POLE")
_DISTORTION = re.compile(r"[AB]_ORDER|(C[PQ]DIS|D2IMDIS)\d|AXISCORR")


def axis_names(headers: Headers) -> dict[int, str]:
    """Such as RA or FREQ, by number from 1."""
    numbers = (int(key[5:]) for key in headers.own if re.fullmatch(r"CTYPE\d\d?", key))
    return {number: re.split("[- ]", headers.upper(f"CTYPE{number}"))[0] for number in numbers}


def wcs_of(headers: Headers, numbers: list[int]) -> Any:
    """Of two sky axes, or of one other, which stays in the header's unit."""
    from astropy.wcs import WCS  # slow to import, and only images need it

    header = headers.own.copy()
    try:
        for key in [key for key in header if _NUMERIC.fullmatch(key)]:
            if header[key] not in ("", "N/A", None):
                header[key] = float(header[key])  # wcslib passes over a number in quotes
        for key in [key for key in header if _DISTORTION.fullmatch(key)]:
            if len(numbers) == 2:
                raise ValueError(f"it has distortions ({key}); resample it to a plain projection")
            del header[key]
        for number in axis_names(headers):
            mend = _mend_sky_axis if len(numbers) == 2 and number in numbers else _mend_other_axis
            mend(header, number)
        wcs = WCS(header, naxis=numbers)
        wcs.wcs.set()
    except (ValueError, TypeError, KeyError, MemoryError) as error:  # wcslib reports some bad headers as the last
        raise InputError(f"its coordinates (WCS) cannot be used: {str(error).strip().splitlines()[-1]}") from None
    return wcs


def axis_mhz(headers: Headers, number: int, expected_mhz: float | None) -> Floats | None:
    """The frequencies along an axis, if it is spectral."""
    kind, unit = headers.upper(f"CTYPE{number}"), headers.upper(f"CUNIT{number}").lower()
    if kind.endswith("-TAB") or not headers.number(f"CRVAL{number}"):
        return None
    if kind.startswith("FREQ"):
        return in_mhz(_along(headers, number), unit, expected_mhz)
    if kind.startswith(("LAMBDA", "WAVE")) and unit in _METRES_PER_UNIT:
        return constants.c / 1e6 / (_along(headers, number) * _METRES_PER_UNIT[unit])
    return None


def intensity_plane(headers: Headers) -> dict[int, int]:
    """The position of Stokes I, or of a lone parallel hand, by the number of its axis. Empty if there is none."""
    planes = {}
    for number in [number for number, name in axis_names(headers).items() if name == "STOKES"]:
        held = [STOKES_NAMES.get(round(code), f"{code:g}") for code in _along(headers, number)]
        if "I" not in held and len(held) > 1:
            raise InputError(f"its STOKES axis ({', '.join(held[:8])}) lacks I; save the total intensity alone")
        if held[0] not in ("XX", "YY", "RR", "LL", "0") and "I" not in held:  # 0 was never filled in
            raise InputError(f"its STOKES axis holds {held[0]}, {NOT_INTENSITY}")
        planes[number] = held.index("I") if "I" in held else 0
    return planes


def _along(headers: Headers, number: int) -> Floats:
    pixels = np.arange(headers.own.get(f"NAXIS{number}", 1))
    return np.asarray(wcs_of(headers, [number]).wcs_pix2world(pixels, 0)[0])


def _mend_sky_axis(header: Any, number: int) -> None:
    """Axes without a projection, as in the NOD2 surveys, are linear."""
    kind, unit = str(header[f"CTYPE{number}"]).strip().upper(), str(header.get(f"CUNIT{number}") or "deg").lower()
    projected, matrix = len(kind) == 8 and kind[5:].isalpha(), _has(header, r"(CD|PC)\d[\d_]+")
    if len(kind) > 8:
        raise ValueError(f"{kind} has distortions; resample it to a plain projection")
    if not _has(header, rf"CDELT{number}|CD0*{number}_?\d+"):
        raise ValueError(f"it has no CDELT{number}")
    if not projected and not unit.startswith("deg"):
        raise ValueError(f"an axis without a projection must be in degrees, not {unit}")
    # The standard turns an image only by the CROTAn of the latitude of a projection.
    turns = {header[key] for key in header if re.fullmatch(r"CROTA\d", key)} - {0}
    is_latitude = kind.startswith("DEC") or kind[1:4] == "LAT"
    if turns and not matrix and is_latitude and not (projected and header.get(f"CROTA{number}")):
        raise ValueError("it is rotated (CROTAn), but not by the latitude axis of a projection")
    header[f"CTYPE{number}"] = kind if projected else "LINEAR"
    header[f"CUNIT{number}"] = "deg" if unit.startswith("deg") else unit


def _mend_other_axis(header: Any, number: int) -> None:
    header[f"CTYPE{number}"] = "FREQ-LOG" if str(header[f"CTYPE{number}"]).upper().endswith("-LOG") else "LINEAR"
    header.remove(f"CUNIT{number}", ignore_missing=True)
    if f"CRVAL{number}" in header and header.get(f"NAXIS{number}", 1) == 1:
        header.setdefault(f"CRPIX{number}", 1)  # the standard's 0 would put a lone plane a step from its CRVALn
    step = header[f"CDELT{number}"] = header.get(f"CDELT{number}", 1) or 1e-30  # NOD2 gives its one plane no width
    own_step = header.get(f"CD{number}_{number}") or header.get(f"CD{number:03}{number:03}")
    if _has(header, r"CD\d[\d_]+") and not own_step:
        header[f"CD{number}_{number}"] = step  # a matrix that covers only the sky would hide it


def _has(header: Any, pattern: str) -> bool:
    return any(re.fullmatch(pattern, key) for key in header)
