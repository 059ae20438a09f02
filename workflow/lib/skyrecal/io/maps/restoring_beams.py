"""The restoring beam of one plane of a map in Jy/beam, wherever its imager keeps it."""

import re

import numpy as np
from astropy import units
from astropy.io import fits

from skyrecal.io.maps.headers import Headers
from skyrecal.io.maps.stored import Channel
from skyrecal.io.units import DEGREES_PER_UNIT

BEAM_SOURCES = "BMAJ, BMAJn or a BEAMS table for each channel, or AIPS's HISTORY"
_AIPS = re.compile(r"BMAJ= *(\d\S*) +BMIN= *(\d\S*)")


def beam_area_sr(hdus: fits.HDUList, headers: Headers, channel: Channel, stokes_plane: int) -> float | None:
    """None if the file gives none, or lists beams that are not those of its channels."""
    tables = [hdu for hdu in hdus if not hdu.is_image and "BMAJ" in map(str.upper, hdu.columns.names)]
    areas_deg2 = _in_table(tables[0], stokes_plane) if tables else _in_cards(headers, channel)
    if len(set(areas_deg2)) == 1:
        area_deg2 = areas_deg2[0]
    else:
        area_deg2 = areas_deg2[channel.number] if len(areas_deg2) == channel.count else 0.0
    return float(np.pi / np.log(16) * area_deg2 * np.radians(1) ** 2) if area_deg2 > 0 else None


def _in_table(table: fits.BinTableHDU, stokes_plane: int) -> list[float]:
    """CASA's, which is in arcseconds unless it says otherwise."""
    rows = table.data
    names = [name.upper() for name in table.columns.names]
    rows = rows[rows["POL"] == stokes_plane] if "POL" in names and np.ptp(rows["POL"]) else rows
    rows = rows[np.argsort(rows["CHAN"])] if "CHAN" in names else rows
    major, minor = (rows[key] * units.Unit(table.columns[key].unit or "arcsec") for key in ("BMAJ", "BMIN"))
    return list((major * minor).to_value("deg2"))


def _in_cards(headers: Headers, channel: Channel) -> list[float]:
    if headers.text("CASAMBM") and channel.count > 1:  # its table was lost, and any BMAJ is that of one channel
        return []
    numbered = {key[4:] for key in (*headers.own, *headers.primary) if re.fullmatch(r"BMAJ_?\d+", key)}
    if numbered or headers.number("BMAJ"):
        suffixes = sorted(numbered, key=lambda suffix: int(suffix.strip("_"))) or [""]
        widths = [(_deg(headers, f"BMAJ{suffix}"), _deg(headers, f"BMIN{suffix}")) for suffix in suffixes]
        return [major * (minor or major) for major, minor in widths]
    history = " ".join([*headers.primary.get("HISTORY", []), *headers.own.get("HISTORY", [])])
    return [float(major) * float(minor) for major, minor in _AIPS.findall(history)[-1:]]


def _deg(headers: Headers, key: str) -> float:
    unit = re.search("deg|arcmin|arcsec|rad(?!i[ou])", f"{headers.text(key)} {headers.comment(key)}".lower())
    return (headers.number(key) or 0.0) * DEGREES_PER_UNIT[unit[0] if unit else "deg"]
