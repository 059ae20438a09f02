"""A site's horizon, from a table of azimuths and elevations."""

from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, concerning
from skyrecal.io.scans.names import ROLES
from skyrecal.io.tabular.angles import GIVE_UNIT, AngleKeys, bearings_deg, counts_from_zenith, height_role, in_degrees
from skyrecal.io.tabular.headers import Choices
from skyrecal.io.tabular.roles import read_table
from skyrecal.io.tabular.sheets import stored_sheets
from skyrecal.limits import MAX_HORIZON_ROWS

_ROLES = {
    "azimuth": ROLES["azimuth"],
    "elevation": rf"(horizon_)?({ROLES['elevation']})|horizon",
    "zenith_angle": ROLES["zenith_angle"],
}


def read_horizon(path: Path, columns: Choices, keys: AngleKeys) -> tuple[Floats, Floats, list[str]]:
    """Azimuths from north through east and elevations, in degrees, and any doubts about them."""
    with concerning(path):
        table = read_table(stored_sheets(path), _ROLES, columns, MAX_HORIZON_ROWS, pair=("azimuth", "elevation"))
        role = height_role(table, columns)
        azimuth, height = in_degrees(table, "azimuth", keys), in_degrees(table, role, keys)
        elevation_deg = 90 - height.values if counts_from_zenith(table, role, keys) else height.values
        azimuth.refuse(~(np.abs(azimuth.values) <= 360.001), "is not an azimuth from -360 to 360 degrees")
        height.refuse(~((elevation_deg >= -90) & (elevation_deg < 90)), "is not an elevation from -90 to below 90")
        if not azimuth.unit and 0 < np.abs(azimuth.values).max() < 6.3:
            raise InputError(f"{azimuth.title} may be in radians; {GIVE_UNIT}")
        return bearings_deg(table, azimuth.values, keys), elevation_deg, table.warnings(path)
