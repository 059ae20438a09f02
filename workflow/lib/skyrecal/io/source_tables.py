"""A user's table of bright sources."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, concerning, listing
from skyrecal.io.maps.headers import frequency_in_name
from skyrecal.io.tabular.angles import other_than_j2000, require_degrees
from skyrecal.io.tabular.columns import Column, plain_name
from skyrecal.io.tabular.roles import Table, read_table
from skyrecal.io.tabular.sheets import stored_sheets
from skyrecal.io.tabular.topics import OTHER_JANSKYS
from skyrecal.io.units import DEGREES_PER_UNIT
from skyrecal.limits import MAX_BRIGHT_SOURCES
from skyrecal.sky.bright_sources import BrightSource
from skyrecal.sky.frames import rotation_matrix

_ROLES = {
    "name": r"(source_|object_)?name|source|object|main_id",
    "ra": r"(ra|right_ascension)_?(j?2000|icrs|deg)?",
    "dec": r"(dec?|decl|declination)_?(j?2000|icrs|deg)?",
    "glon": r"l|glon",
    "glat": r"b|glat",
    "index": r"index|spectral_index|beta",
    "alpha": r"alpha|flux_index",
    "fading": r"fading",
    "radius": r"radius",
    "flux": r"(flux(_density)?|s)_?408(_?mhz)?|flux(_density)?",
}
# The field of a BrightSource, its unit, what converts the other units, and its range.
_QUANTITIES: dict[str, tuple[str, str, dict[str, float], float, float]] = {
    "index": ("index", "", {"": 1.0}, -6, 1),
    "alpha": ("index", "", {"": 1.0}, -4, 3),
    "fading": ("fading", "", {"": 1.0, "%": 0.01}, -1, 1),
    "radius": ("radius_deg", "deg", DEGREES_PER_UNIT, 0, 20),
    "flux": ("flux_jy", "jy", {"jy": 1.0, "mjy": 1e-3, "kjy": 1e3}, 0, 1e7),
}
_INDICES = "`index` is that of the brightness temperature, near -2.7, and `alpha` that of the flux density, near -0.7"
_SAME_PLACE_DEG = 0.01


def read_sources(path: Path) -> tuple[tuple[BrightSource, ...], list[str]]:
    """The sources, and any doubts about them. A blank cell leaves its quantity at the default."""
    with concerning(path):
        table = read_table(stored_sheets(path), _ROLES, {}, MAX_BRIGHT_SOURCES)
        for role in ("ra", "dec", "glon", "glat", "radius"):
            if column := table.get(role):
                require_degrees(table, column, f"put the unit in the name of {column.title}, as in {role}_deg")
        if column := table.get("flux"):
            table.require_unit_read(column, OTHER_JANSKYS)
        if {"index", "alpha"} <= table.roles.keys():
            raise InputError("has both an `index` and an `alpha`; keep one of them")
        fields = dict(zip(("ra_deg", "dec_deg"), _positions(table), strict=True))
        fields |= dict(_quantity(role, table.need(role)) for role in _QUANTITIES if role in table.roles)
        names = table.need("name").texts() if "name" in table.roles else [""] * len(fields["ra_deg"])
        names = [name or f"source {row + 1}" for row, name in enumerate(names)]
        _require_distinct(names, fields["ra_deg"], fields["dec_deg"])
    sources = tuple(
        BrightSource(name, **{field: float(own[row]) for field, own in fields.items() if np.isfinite(own[row])})
        for row, name in enumerate(names)
    )
    unused = [column.name for column in table.unused if column.name]
    lacking = [role for role in ("name", "index", "radius", "flux") if role not in {*table.roles, *fields}]
    if unused and lacking:
        way_on = f"if one is the {' or '.join(lacking)}, rename it"
        table.sheet.doubts.append(f"these columns are not used: {listing(unused)}; {way_on}.")
    return sources, table.warnings(path)


def _quantity(role: str, column: Column) -> tuple[str, Floats]:
    field, unit, per_unit, low, high = _QUANTITIES[role]
    if role == "flux" and round(own_mhz := frequency_in_name(column.description) or 408) != 408:
        raise InputError(f"{column.title} is described as at {own_mhz:g} MHz; scale it to 408 MHz")
    values = replace(column, unit=(column.unit or "").lower()).converted(per_unit, unit)
    hint = f"; {_INDICES}" * (field == "index")
    values = _within(column, values, low, high, hint) - 2 * (role == "alpha")
    if hint and 2 * np.sum(np.abs(values + 2.8) > 1.2) > np.isfinite(values).sum():
        raise InputError(f"most values of {column.title} are not those of radio sources{hint}")
    return field, values


def _positions(table: Table) -> tuple[Floats, Floats]:
    """J2000, in degrees."""
    roles = next((pair for pair in (("ra", "dec"), ("glon", "glat")) if set(pair) <= table.roles.keys()), None)
    if not roles:
        is_named = any(column.name for column in table.sheet.columns)
        quotes = "" if is_named else '; in a spaced table, put names such as "Cas A" in quotes'
        raise InputError(
            f"needs the columns ra_deg and dec_deg (J2000), or glon and glat ({table.sheet.contents}){quotes}"
        )
    around, up = (table.need(role) for role in roles)
    systems = [column for column in table.sheet.columns if plain_name(column.name) in ("equinox", "frame", "radesys")]
    lines = [f"{column.name} = {cell}" for column in systems for cell in column.texts()]
    lines += [] if systems else table.sheet.remarks  # its row of names is among those
    if roles[0] == "ra" and (system := other_than_j2000(around, lines)):
        raise InputError(f"says '{system}' of its positions; convert them to J2000, as columns RAJ2000 and DEJ2000")
    longitude = _within(around, _degrees(around, "h" if roles[0] == "ra" else "deg"), -360, 360)
    latitude = _within(up, _degrees(up, "deg"), -90, 90)
    if roles[0] == "glon":
        lon, lat = np.radians([longitude, latitude])
        x, y, z = rotation_matrix("G", "C") @ [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        longitude, latitude = np.degrees([np.arctan2(y, x), np.arcsin(z.clip(-1, 1))])
    return longitude % 360, latitude


def _degrees(column: Column, colons: str) -> Floats:
    """`colons` is the unit of 12:30:49, if the header gives none."""
    unit = "deg" if column.name.lower().endswith("deg") else plain_name(column.unit or "")
    spellings = {"j2000": "", "icrs": "", "h_m_s": "h", "d_m_s": "deg", "dms": "deg"}
    column = replace(column, unit=spellings.get(unit, unit))
    plain = column.plain_numbers()
    if colons == "h" and not column.unit and np.isfinite(plain).any() and np.nanmax(np.abs(plain)) <= 24:
        raise InputError(f"{column.title} may be in hours or in degrees; name it ra_h or ra_deg")
    return np.where(
        np.isnan(plain), column.complete(DEGREES_PER_UNIT, colons), column.complete(DEGREES_PER_UNIT, "deg")
    )


def _within(column: Column, values: Floats, low: float, high: float, hint: str = "") -> Floats:
    column.refuse((values < low) | (values > high), f"is out of range ({low:g} to {high:g}){hint}")
    return values


def _require_distinct(names: list[str], ra_deg: Floats, dec_deg: Floats) -> None:
    for row, name in enumerate(names):
        across_deg = ((ra_deg[:row] - ra_deg[row] + 180) % 360 - 180) * np.cos(np.radians(dec_deg[row]))
        if name in names[:row] or np.any(np.hypot(across_deg, dec_deg[:row] - dec_deg[row]) < _SAME_PLACE_DEG):
            raise InputError(f"'{name[:40]}' has the name or the position of an earlier source; list each once")
