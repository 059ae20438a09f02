"""Where a drift scan's samples point."""

import re

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.numbers import parse_number, parse_sexagesimal
from skyrecal.io.scans.blanks import without_fills
from skyrecal.io.scans.scan import Scan
from skyrecal.io.tabular import topics
from skyrecal.io.tabular.angles import GIVE_UNIT, bearings_deg, counts_from_zenith, height_role, in_degrees

_DECLINATION = re.compile(
    r"(?i)((?:point|look)\w+ (?:at |to )?)?\b(?:dec(?:l|lination|j2000)?|\u03b4)(?:[ _\[(]+deg\w*[\])]?)?[ =:]+(?:of )?"
    r"(?P<angle>[-+]?\d+(?:[.,:d]\d+)*)"
)
_OVERHEAD_DEG = 1.0
_GIVE_POINTING = (
    "give the beam's `tilt_deg` (0 for the zenith) and `tilt_azimuth_deg`, or each row's "
    "`columns: {azimuth: ..., elevation: ...}`"
)


def sample_directions(scan: Scan) -> tuple[Floats, Floats] | None:
    """Azimuth and elevation in degrees, unless a column is missing or every row looks at the zenith."""
    if not scan.has_directions:
        if scan.keys.tilt_deg is None:
            _require_zenith(scan.unread, scan.keys.latitude_deg)
        return None
    keys, role = scan.keys.angles, height_role(scan, {})
    scan.roles.update({own: [without_fills(scan, scan.need(own))] for own in ("azimuth", role)})
    height = in_degrees(scan, role, keys)
    if np.isnan(height.values).all():
        raise height.error(0, "is blank, as in every row; name that column in `ignore`")
    elevation_deg = 90 - height.values if counts_from_zenith(scan, role, keys) else height.values
    if not np.any(np.abs(elevation_deg - 90) > 1e-4):
        return None
    height.refuse(np.abs(elevation_deg) > 90 + 1e-4, "is not an elevation from -90 to 90; or name it in `ignore`")
    azimuth = in_degrees(scan, "azimuth", keys)
    if not height.unit and not np.any(np.abs(height.values) > 1.571) and not np.any(np.abs(azimuth.values) > 6.284):
        raise InputError(f"{height.title} may be in radians; {GIVE_UNIT}")
    scan.note(f"its rows point to {azimuth.title} and {height.title}.")
    return bearings_deg(scan, azimuth.values, keys), np.minimum(elevation_deg, 90)


def _require_zenith(unread: list[str], latitude_deg: float | None) -> None:
    """For a scan whose pointing no column and no key gives. The declination of the zenith is no other pointing."""

    def unless_overhead(stated: re.Match[str]) -> str:
        angle = parse_sexagesimal(stated["angle"])
        declination_deg = angle[0] if angle else parse_number(stated["angle"].replace(",", ".")) or 0
        overhead = latitude_deg is None or abs(declination_deg - latitude_deg) <= _OVERHEAD_DEG
        return "" if overhead else stated[0]

    topics.POINTING.refuse((_DECLINATION.sub(unless_overhead, line) for line in unread), _GIVE_POINTING)
