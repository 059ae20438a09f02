"""The samples of a beam grid, from a table with a row for each frequency and direction."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.beams.exports import HFSS_SWEEP, hfss_cuts, plain_export
from skyrecal.io.beams.powers import Samples, stated_unit
from skyrecal.io.tabular.angles import AngleKeys, counts_from_zenith, height_role, in_degrees
from skyrecal.io.tabular.columns import FREQUENCY_NAMES, Column
from skyrecal.io.tabular.headers import Choices
from skyrecal.io.tabular.roles import Table, read_table
from skyrecal.io.tabular.sheets import stored_sheets
from skyrecal.io.tabular.topics import OTHER_HERTZ
from skyrecal.io.units import MHZ_PER_UNIT
from skyrecal.limits import MAX_BEAM_ROWS, MAX_BEAM_SAMPLES

POLAR_NAMES = r"theta|za|(zenith|polar)_angle"
# CST's names start with Abs, and those of HFSS and FEKO end with Total.
VALUE_ROLES = {
    "power": r"power|gain|beam|response|directivity|pattern|db|dbi|value|abs_(p|dir|gain|grlz)(_db)?"
    r"|((db|mag|abs)\w*_)?((reali[sz]ed_?)?gain|dir|directivity)_?total",
    "field": r"amp(litude)?|(e_?)?field|voltage|abs_[ev](_db)?|((db|mag|abs)\w*_)?retotal",
}
_PARTS = {f"{part}_{axis}": rf"{part}_r?e_?{axis}" for axis in ("theta", "phi") for part in ("re", "im")}
_ROLES = {
    "frequency": FREQUENCY_NAMES,
    "azimuth": r"az|azimuth|phi",
    "elevation": r"el|elev|elevation|alt|altitude",
    "zenith_angle": POLAR_NAMES,
    **VALUE_ROLES,
    **_PARTS,
}


def grid_samples(path: Path, columns: Choices, keys: AngleKeys, doubts: list[str]) -> Samples:
    stored, right_handed, max_rows = stored_sheets(path), False, MAX_BEAM_ROWS
    if len(stored) == 1 and stored[0].text:
        stored[0], right_handed = plain_export(stored[0].text)
        max_rows = MAX_BEAM_SAMPLES if stored[0].columns else max_rows
    table = read_table(stored, _ROLES, columns, max_rows)
    doubts.extend([*table.sheet.doubts, *table.sheet.notes])
    if any(HFSS_SWEEP.search(column.name) for column in table.sheet.columns):
        table = read_table([hfss_cuts(table)], _ROLES, {}, MAX_BEAM_SAMPLES)
        return replace(_rows(table, {}, keys, doubts), right_handed=True, scales_vary=True)
    return replace(_rows(table, columns, keys, doubts), right_handed=right_handed)


def angles_of(table: Table, role: str, keys: AngleKeys) -> Column:
    column = in_degrees(table, role, keys)
    column.refuse(~(np.abs(column.values) < 1e6), "is blank, or is not an angle")
    return column


def value_column(table: Table, columns: Choices) -> Column:
    """The power or, failing that, the field."""
    is_field = "field" in columns or ("field" in table.roles and "power" not in table.roles)
    column = table.need("field" if is_field else "power")
    if column.is_called("|".join(_PARTS.values())):
        raise InputError(f"{column.title} is only a part of a complex field; choose a gain, or leave `columns` out")
    return replace(column, name=f"{column.name} [V]") if "field" in columns else column


def _rows(table: Table, columns: Choices, keys: AngleKeys, doubts: list[str]) -> Samples:
    role = height_role(table, columns)
    azimuth, height = angles_of(table, "azimuth", keys), angles_of(table, role, keys)
    azimuth_deg, height_deg = azimuth.values, height.values
    polar = counts_from_zenith(table, role, keys)
    # Azimuths that go round cannot end by 2 pi degrees.
    if not azimuth.unit and 1.5 < np.abs(azimuth_deg).max() < 6.3:
        doubts.append(f"its azimuths end at {azimuth_deg.max():.3g}, so its angles are read as radians.")
        azimuth_deg = np.degrees(azimuth_deg).round(2)
        if not height.unit and np.abs(height_deg).max() < 6.3:
            height_deg = np.degrees(height_deg).round(2)
    if not polar and np.abs(height_deg).max() > 90.001 and np.ptp(azimuth_deg) > 180:
        raise InputError("its elevations must lie within 90 degrees; for zenith angles, set `angle_from`")
    frequency_mhz: Floats = np.full(len(azimuth_deg), np.nan)
    if column := table.get("frequency"):
        table.require_unit_read(column, OTHER_HERTZ)
        frequency_mhz = column.complete(MHZ_PER_UNIT, "hz" if column.numbers().min() > 1e6 else "mhz")
    unit: str | None
    if not table.get(*VALUE_ROLES) and _PARTS.keys() <= table.roles.keys():
        values, unit = np.hypot.reduce([table.need(part).complete() for part in _PARTS]), "volts"
    else:
        power = value_column(table, columns)
        values, unit = power.complete(), stated_unit(power)
    elevation_deg = 90 - height_deg if polar else height_deg
    return Samples(frequency_mhz, azimuth_deg, elevation_deg, values, unit, scales_vary=unit in ("field", "volts"))
