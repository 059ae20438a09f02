"""A site's horizon, from a table of azimuths and elevations."""

from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.scans.names import ROLES
from skyrecal.io.tabular.columns import Column
from skyrecal.io.tabular.roles import read_table
from skyrecal.io.tabular.sheets import Choices
from skyrecal.io.units import DEGREES_PER_UNIT
from skyrecal.limits import MAX_HORIZON_ROWS

_ROLES = {"azimuth": ROLES["azimuth"], "elevation": rf"(horizon_)?({ROLES['elevation']})|horizon"}


def read_horizon(path: Path, columns: Choices | None) -> tuple[Floats, Floats, list[str]]:
    """Azimuths and elevations in degrees, and any doubts about them."""
    table = read_table(path, _ROLES, columns or {}, MAX_HORIZON_ROWS)
    if table.sheet.anonymous and not table.positions and len(table.sheet.columns) == 2:
        azimuth, elevation = table.sheet.columns
    else:
        azimuth = table.column("azimuth")
        elevation = table.column("elevation")
    azimuth_deg = _degrees(azimuth)
    elevation_deg = _degrees(elevation)
    if np.any(outside := ~(np.abs(azimuth_deg) <= 360)):
        raise azimuth.error(int(np.argmax(outside)), "is not an azimuth from -360 to 360 degrees")
    if np.any(outside := ~((elevation_deg >= -90) & (elevation_deg < 90))):
        raise elevation.error(int(np.argmax(outside)), "is not an elevation from -90 to below 90 degrees")
    if not azimuth.unit and 0 < np.abs(azimuth_deg).max() < 6.3:
        raise InputError(f"{path}: {azimuth.title} may be in radians; add [rad] or [deg] to the angles' names")
    return azimuth_deg, elevation_deg, table.doubts


def _degrees(column: Column) -> Floats:
    numbers, written = column.angles(DEGREES_PER_UNIT, "deg")
    return np.where(np.isnan(written), numbers * column.factor(DEGREES_PER_UNIT, "deg"), written)
