"""A user's table of bright sources."""

from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.numbers import parse_sexagesimal
from skyrecal.io.text_tables import DEGREES_PER_UNIT, Column, read_table
from skyrecal.limits import MAX_BRIGHT_SOURCES
from skyrecal.sky.bright_sources import BrightSource

_ROLES = {
    "name": r"name|source|id",
    "ra": r"ra|ra_?j2000|right_ascension",
    "dec": r"dec|de(c)?_?j2000|declination",
    "index": r"index|spectral_index|beta",
    "alpha": r"alpha|flux_index",
    "fading": r"fading",
    "radius": r"radius",
    "flux": r"flux(_jy)?",
}
_RANGES = {
    "ra": (-360, 360),
    "dec": (-90, 90),
    "index": (-6, 1),
    "fading": (-1, 1),
    "radius": (0, 20),
    "flux": (0, 1e7),
}


def _degrees(column: Column, colons: str) -> Floats:
    """`colons` is the unit of 12:30:49, if the header gives none."""
    angles = [parse_sexagesimal(cell) for cell in column.cells]
    if not all(angles):
        return column.complete() * column.factor(DEGREES_PER_UNIT, "deg")
    factor = column.factor(DEGREES_PER_UNIT, colons)
    return np.array([value * DEGREES_PER_UNIT.get(unit or "", factor) for value, unit in filter(None, angles)])


def read_sources(path: Path) -> tuple[BrightSource, ...]:
    table = read_table(path, _ROLES, {}, MAX_BRIGHT_SOURCES)
    if missing := [role for role in ("ra", "dec") if role not in table.positions]:
        raise InputError(f"{path}: needs a header with the columns ra_deg and dec_deg (J2000), but has no {missing[0]}")
    columns = {role: table.column(role) for role in table.positions}
    values = {role: _degrees(columns[role], "h" if role == "ra" else "deg") for role in ("ra", "dec")}
    values |= {role: columns[role].numbers() for role in ("index", "fading") if role in columns}
    for role, per_unit in (("radius", DEGREES_PER_UNIT), ("flux", {"jy": 1.0, "mjy": 1e-3, "kjy": 1e3})):
        if role in columns:
            values[role] = columns[role].numbers() * columns[role].factor(per_unit, next(iter(per_unit)))
    if "alpha" in columns:
        values["index"], columns["index"] = columns["alpha"].numbers() - 2, columns["alpha"]
    for role, own in values.items():
        low, high = _RANGES[role]
        if (outside := (own < low) | (own > high)).any():
            raise columns[role].error(int(outside.argmax()), "is out of range")
    if np.mean(values.get("index", 0.0 - np.inf) > -1.6) > 0.5:
        raise InputError(
            f"{path}: `index` is that of the brightness temperature, near -2.7, and `alpha` that of the flux "
            f"density, near -0.7. The values in {columns['index'].title} look like neither, or like the other"
        )
    fields = {"ra": "ra_deg", "dec": "dec_deg", "radius": "radius_deg", "flux": "flux_jy"}
    names = columns["name"].cells if "name" in columns else [f"source {row + 1}" for row in range(len(values["ra"]))]
    if len(set(names)) < len(names):
        raise InputError(f"{path}: two sources have the same name")
    return tuple(
        BrightSource(
            name, **{fields.get(role, role): own[row] for role, own in values.items() if np.isfinite(own[row])}
        )
        for row, name in enumerate(names)
    )
