"""A table's angles, under the keys and the remarks that say how they are counted."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.io.tabular import topics
from skyrecal.io.tabular.columns import Column, plain_name
from skyrecal.io.tabular.headers import Choices
from skyrecal.io.tabular.roles import Table
from skyrecal.io.units import DEGREES_PER_UNIT

TWO_TURNS_RAD = 4 * np.pi  # larger values are not radians
GIVE_UNIT = "give `angle_unit` (deg, rad or arcmin), or one for each angle, as `angle_unit: {elevation: rad}`"
_GIVE_ORIGIN = "say where that angle is counted from with `angle_from` (horizon or zenith)"
_GIVE_AZIMUTH = "give `azimuth_zero` (north, east, south, west or degrees) and `azimuth_direction` (cw or ccw)"
_NOT_J2000 = re.compile(
    r"\b(eq_)?fk4|\bof date|\b(gappt|apparent (ra|place|position|coord))\w*"
    r"|\b[bj](?!2000)(1[89]|20)\d\d\b(?![-+]\d)"  # B1934-638 is a name
    r"|\b1950(\.0| coord| pos)|\b(ra|dec?) ?\(?1950"
    r"|(equinox|equi\d+|^\W*epoch)\W+(?!2000)\d{4}\b"
    r"|(radec?sys|rade\d+|^frame)\W+(?!icrs|(eq_)?fk5|j2000|equatorial|galactic|none)\w+"
)


@dataclass(frozen=True)
class AngleKeys:
    """Of the analysis file."""

    angle_unit: str | Mapping[str, str] | None = None
    angle_from: str | None = None
    azimuth_zero: float | None = None
    azimuth_direction: str | None = None


NO_ANGLE_KEYS = AngleKeys()


def in_degrees(table: Table, role: str, keys: AngleKeys) -> Column:
    """Its unit is None if nothing gave one."""
    column, unit = table.need(role), keys.angle_unit
    if isinstance(unit, Mapping):
        unit = unit.get("azimuth" if role == "azimuth" else "elevation", "deg")
    column = replace(column, unit=column.unit or unit)
    require_degrees(table, column, GIVE_UNIT)
    return replace(column, values=column.converted(DEGREES_PER_UNIT, "deg"), unit=column.unit and "deg")


def require_degrees(table: Table, column: Column, way_on: str) -> None:
    """If the column has no unit, nothing may suggest another."""
    plain = np.empty(0) if column.unit else column.plain_numbers()
    sizes = np.abs(plain[np.isfinite(plain)])
    if sizes.any():
        table.refuse(topics.OTHER_ANGLE_UNIT, way_on)
        if np.median(sizes) < TWO_TURNS_RAD:
            table.refuse(topics.RADIANS, way_on)


def height_role(table: Table, chosen: Choices) -> str:
    """Of a table that may have elevations or zenith angles."""
    only_zenith_angles = "zenith_angle" in table.roles and "elevation" not in table.roles
    return "zenith_angle" if only_zenith_angles or "zenith_angle" in chosen else "elevation"


def counts_from_zenith(table: Table, role: str, keys: AngleKeys) -> bool:
    if keys.angle_from:
        return keys.angle_from == "zenith"
    has_both = {"elevation", "zenith_angle"} <= table.roles.keys()  # each name then says what the other is not
    # Theta may be either, but a zenith angle may not.
    is_zenith_angle = role != "elevation" and re.match("z[ade]", plain_name(table.need(role).name))
    if not has_both and not is_zenith_angle:
        table.refuse(topics.FROM_ZENITH if role == "elevation" else topics.FROM_HORIZON, _GIVE_ORIGIN)
    return role != "elevation"


def bearings_deg(table: Table, azimuth_deg: Floats, keys: AngleKeys) -> Floats:
    """From north through east."""
    if keys.azimuth_zero is None or keys.azimuth_direction is None:
        table.refuse(topics.AZIMUTH_ORIGIN, _GIVE_AZIMUTH)
    turn = -1 if keys.azimuth_direction == "counterclockwise" else 1
    return (keys.azimuth_zero or 0) + turn * azimuth_deg


def other_than_j2000(column: Column, lines: Iterable[str]) -> str | None:
    """The words that put right ascensions at another equinox. A column called J2000 or ICRS settles it."""
    own = f"{column.name} {column.unit} {column.description}".lower()
    if re.search("2000|icrs", own):
        return None
    texts = (re.sub(r"(precessed|converted) from \S+", "", line[:400].lower()) for line in (own, *lines))
    return next((found[0].upper() for text in texts if (found := _NOT_J2000.search(text))), None)
