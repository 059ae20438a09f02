"""Drift scans: temperature against sidereal time and frequency, one sample a row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import healpy as hp
import numpy as np

from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError
from skyrecal.io.numbers import parse_sexagesimal
from skyrecal.io.plausibility import doubt_unit
from skyrecal.io.text_tables import DEGREES_PER_UNIT, FREQUENCY_NAMES, MHZ_PER_UNIT, Column, Table, read_table
from skyrecal.io.units import KNOWN_UNITS, kelvin_per_unit
from skyrecal.limits import MAX_CHANNELS, MAX_DRIFT_SAMPLES

ROLES = {
    "lst": r"lst|lmst|(local_)?sidereal_time|ra|right_ascension",
    "frequency": FREQUENCY_NAMES,
    "temperature": r"((sky|antenna|brightness)_)*temp(erature)?|t(_?(sky|ant|a|b))?",
    "sigma": r"((t|temp(erature)?|stat(istical)?)_?)?"
    r"(sigma|\u03c3|err|error|uncertainty|rms|std|noise)(_t)?|dt",
    "weight": r"weights?|wt|w",
}


@dataclass(frozen=True)
class ScanFile:
    """The usable samples of a file, and what there is to say about the rest."""

    lst_h: Floats  # from 0 to 24
    frequency_mhz: Floats
    temperature_k: Floats
    noise_k: Floats
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def read_drift_scan(
    path: Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    frequency_mhz: float | None = None,
    lst_h: float | None = None,
    noise_k: float | None = None,
    unit: str | None = None,
    lst_unit: str | None = None,
    frequency_unit: str | None = None,
) -> ScanFile:
    """`frequency_mhz`, `lst_h` and `noise_k` stand in for columns that the file lacks."""
    doubts: list[str] = []
    notes: list[str] = []
    table = read_table(path, ROLES, columns or {}, MAX_DRIFT_SAMPLES)
    absent = {"lst": lst_h, "frequency": frequency_mhz, "sigma": noise_k}
    order = [role for role in list(ROLES)[:4] if absent.get(role) is None]
    if table.anonymous and table.width == len(order):
        table = table.in_order(order)
        notes.append(f"it has no header, so its columns are read as {', '.join(order)}.")

    times = _stand_in(table, "lst", "lst_h", lst_h)
    if times is None:
        column = table.column("lst", ", or the one LST of all rows as `lst_h`")
        times = _hours(_overrule(column, "lst_unit", lst_unit, doubts), doubts)
    frequencies = _stand_in(table, "frequency", "frequency_mhz", frequency_mhz)
    if frequencies is None:
        column = table.column("frequency", ", or the one frequency of all rows as `frequency_mhz`")
        column = _overrule(column, "frequency_unit", frequency_unit, doubts)
        frequencies = column.numbers() * column.factor(MHZ_PER_UNIT, "mhz")
        if np.any(frequencies <= 0):
            raise column.error(int(np.argmax(frequencies <= 0)), "is not a positive frequency")
    channels = np.unique(frequencies[np.isfinite(frequencies)])
    if len(channels) > MAX_CHANNELS:
        raise InputError(f"{path}: has {len(channels):,} frequencies, above the limit of {MAX_CHANNELS}")

    temperature = _overrule(table.column("temperature"), "unit", unit, doubts)
    temperatures = _kelvin(temperature, frequencies)
    if noise_k is None or ("sigma" in table.positions and any(table.column("sigma").cells)):
        sigma = table.column("sigma", ", or one error for all rows as `noise_k`")
        errors = _kelvin(replace(sigma, unit=sigma.unit or temperature.unit), frequencies)
        if noise_k is not None:
            notes.append(f"`noise_k` is not used, because it has errors in {sigma.title}.")
    else:
        errors = np.full(len(times), noise_k)

    weighted = table.column("weight").numbers() > 0 if "weight" in table.positions else np.True_
    keep = _usable(
        path,
        notes,
        {
            "zero weight": np.broadcast_to(weighted, times.shape),
            "no value": np.isfinite(times + frequencies + temperatures),
            "a zero, negative or blank error": np.isfinite(errors) & (errors > 0),
        },
    )
    if table.names and (unused := [n for i, n in enumerate(table.names) if n and i not in table.positions.values()]):
        notes.append(f"these columns are not used: {', '.join(unused[:12])}.")
    times, frequencies, temperatures, errors = (a[keep] for a in (times, frequencies, temperatures, errors))
    doubts += _doubt_values(frequencies, temperatures, errors, temperature.unit or "K")
    warnings, remarks = (tuple(f"{path}: {line}" for line in lines) for lines in (doubts, notes))
    return ScanFile(times % 24, frequencies, temperatures, errors, warnings, remarks)


def _stand_in(table: Table, role: str, key: str, value: float | None) -> Floats | None:
    if value is None:
        return None
    if role in table.positions:
        column = table.column(role)
        values = _hours(column, []) if role == "lst" else column.numbers() * column.factor(MHZ_PER_UNIT, "mhz")
        if not np.allclose(values[np.isfinite(values)], value, rtol=1e-6):
            raise InputError(f"{table.path}: {column.title} disagrees with `{key}: {value:g}`; remove one of them")
    return np.full(len(table.layout.rows), value)


def _overrule(column: Column, key: str, unit: str | None, doubts: list[str]) -> Column:
    if unit and column.unit and column.unit != unit.lower().replace("\u00b5", "u"):
        doubts.append(f"{column.title} is in '{column.unit}', but `{key}: {unit}` is used.")
    return replace(column, unit=unit or column.unit)


def _hours(column: Column, doubts: list[str]) -> Floats:
    """A cell such as `0h12m` carries its own unit; `18:30` is hours unless the column is in degrees."""
    hours_per_unit = column.factor({unit: size / 15 for unit, size in DEGREES_PER_UNIT.items()}, "h")
    written = [parse_sexagesimal(cell) for cell in column.cells]
    plain = ["" if angle else cell for cell, angle in zip(column.cells, written, strict=True)]
    numbers = replace(column, cells=plain).numbers()
    largest = np.abs(numbers[np.isfinite(numbers)]).max(initial=0)
    if column.unit is None and largest > 48:
        raise InputError(
            f"{column.path}: {column.title} reaches {largest:g}, which may be degrees or hours over "
            "several days; set `lst_unit` (h, deg or rad)"
        )
    if column.unit == "h" and 180 < largest <= 360:
        doubts.append(f"{column.title} reaches {largest:g} h; if it is in degrees, set `lst_unit: deg`.")
    if column.unit is None and 6 < largest <= 2 * np.pi:
        doubts.append(f"{column.title} ends near 2 pi, and is read as hours; confirm or change with `lst_unit`.")
    hours = numbers * hours_per_unit
    for row, angle in enumerate(written):
        if angle:
            hours[row] = angle[0] * (DEGREES_PER_UNIT[angle[1]] / 15 if angle[1] else hours_per_unit)
    return hours


def _kelvin(column: Column, frequencies_mhz: Floats) -> Floats:
    values = column.numbers()
    values[(values == -32768) | np.isclose(values, hp.UNSEEN, rtol=1e-4)] = np.nan
    channels, channel = np.unique(np.nan_to_num(frequencies_mhz, nan=1, posinf=1), return_inverse=True)
    factors = [kelvin_per_unit(column.unit or "K", frequency) for frequency in channels]
    if None in factors:
        raise InputError(f"{column.path}: {column.title} is in '{column.unit}'; set `unit` ({KNOWN_UNITS})")
    return values * np.array(factors)[channel]


def _usable(path: Path, notes: list[str], passes: dict[str, Bools]) -> Bools:
    keep = np.ones(len(next(iter(passes.values()))), dtype=bool)
    dropped = []
    for fault, passed in passes.items():
        if count := int(np.sum(keep & ~passed)):
            dropped.append(f"{count} with {fault}")
        keep &= passed
    if not keep.any():
        raise InputError(f"{path}: none of its rows can be used: {', '.join(dropped)}")
    if dropped:
        notes.append(f"of {len(keep)} rows, these are left out: {', '.join(dropped)}.")
    return keep


def _doubt_values(frequencies_mhz: Floats, temperatures_k: Floats, errors_k: Floats, unit: str) -> list[str]:
    middle_mhz = float(np.sort(frequencies_mhz)[len(frequencies_mhz) // 2])
    doubts = doubt_unit(temperatures_k[frequencies_mhz == middle_mhz], middle_mhz, unit)
    blank_like = temperatures_k <= 0
    if blank_like.any() and not blank_like.all() and np.min((temperatures_k / errors_k)[~blank_like]) > 10:
        doubts.append(f"{blank_like.sum()} temperatures are zero or negative; if they are blanks, empty them.")
    return doubts
