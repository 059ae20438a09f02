"""Which column of a drift scan has which role, with waterfalls spread out to one sample an entry."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from skyrecal.errors import InputError
from skyrecal.io.scans.header import Header, read_header
from skyrecal.io.scans.names import (
    ANY_NAMES,
    LOOSE_NAMES,
    MAIN_ROLES,
    NOT_SIDEREAL,
    ROLES,
    SEVERAL,
    SIDEREAL,
    is_common_error,
)
from skyrecal.io.scans.scan import Scan, ScanKeys
from skyrecal.io.stamps import CLOCK, DATE, ZONE
from skyrecal.io.tabular.columns import Column, Sheet, matches, stem_and_unit, unit_in_name
from skyrecal.io.tabular.roles import Roles, Table, assign_roles, free_columns, to_table
from skyrecal.io.tabular.sheets import choose_sheet, stored_sheets
from skyrecal.io.units import MHZ_PER_UNIT
from skyrecal.limits import MAX_DRIFT_SAMPLES, MAX_SCAN_SAMPLES

_AXES = "|".join(
    [*(ROLES[role] for role in ("lst", "gha", "time", "frequency")), NOT_SIDEREAL, "lst_freq.*|freq.*_lst"]
)
_CHANNEL = re.compile(r"(\d+(?:[.p]\d+)?(?:e\+?\d\d?)?)[ _]?([kmg]?hz)?", re.IGNORECASE)
# Another role can stand in for these.
_INSTEAD = {"lst": ("gha",), "sigma": ("variance", "inverse_variance")}
_LAYOUTS = (
    ". A scan has one sample a row (without a header: LST, frequency, temperature and error), or else a column for "
    "each frequency, named as `50 MHz`"
)


def open_scan(path: Path, keys: ScanKeys) -> Scan:
    sheet = _choose_sheet(path, keys)
    if keys.lst_width_h is not None:  # which answers those that ask for it
        sheet = replace(sheet, doubts=[doubt for doubt in sheet.doubts if "`lst_width_h`" not in doubt])
    header = read_header(sheet.remarks)
    described = [replace(c, description=c.description or header.description_of(c.name)) for c in sheet.columns[:100]]
    sheet = replace(sheet, columns=_join_stamps(described + sheet.columns[100:]))
    roles = _find_roles(sheet, header, keys)
    if "temperature" not in roles:  # where nothing is recognised, say so of the first role
        has_lst = keys.lst_h is not None or roles.keys() & {"lst", "gha", "time"}
        Table(sheet, {}, []).need("temperature" if has_lst else "lst", _LAYOUTS)
    shape = roles["temperature"][0].values.shape
    if sum(size > 1 for size in shape) > 2:
        raise InputError(f"its temperatures have the shape {shape}; save one polarisation of one antenna")
    table = to_table(sheet, roles, shape, MAX_SCAN_SAMPLES, SEVERAL)
    scan = Scan(sheet, table.roles, table.unused, header, keys)
    if not scan.has_directions:  # half a direction is left unread
        for role in ("azimuth", "elevation", "zenith_angle"):
            scan.unused.extend(replace(column, name=column.name or role) for column in scan.roles.pop(role, ()))
    return scan


def _choose_sheet(path: Path, keys: ScanKeys) -> Sheet:
    stored, chosen = stored_sheets(path), keys.columns or {}

    def has_temperatures(sheet: Sheet) -> bool:
        names = [column.name for column in sheet.columns]
        return bool(matches(names, rf"{ANY_NAMES['temperature']}|.*\d_?[mg]hz", chosen.get("temperature")))

    def score(sheet: Sheet) -> int:
        stated = read_header(sheet.remarks).frequencies if keys.frequency_mhz else ()
        return 2 * has_temperatures(sheet) + any(entry.agrees(keys.frequency_mhz or 0) for entry in stated)

    patterns = MAIN_ROLES | {role: ROLES[role] for role in chosen if role in ROLES}
    sheet = choose_sheet(stored, patterns, chosen, MAX_DRIFT_SAMPLES, score, keys.table, _AXES)
    _borrow(sheet, [other for other in stored if not has_temperatures(other)])
    return sheet


def _borrow(sheet: Sheet, others: list[Sheet]) -> None:
    """An array's axes, errors and flags may be in another group, and a spectrum's frequencies in another table."""
    spare = [column for other in others for column in other.columns]
    for role in ("frequency",) if sheet.by_row else ("lst", "time", "frequency", "sigma", "flag", "weight"):
        if spare and not any(column.is_called(ANY_NAMES[role]) for column in sheet.columns):
            found = [column for column in spare if column.is_called(ANY_NAMES[role])]
            if sheet.by_row:
                lengths = {column.values.shape[1:] for column in sheet.columns}
                found = [replace(c, values=c.values.reshape(1, -1)) for c in found if (c.values.size,) in lengths]
            sheet.columns.extend(found)


def _find_roles(sheet: Sheet, header: Header, keys: ScanKeys) -> Roles:
    """By their usual names; then by their order, as a waterfall, or by looser names."""
    stand_ins = {"lst": keys.lst_h, "frequency": keys.frequency_mhz, "temperature": None, "sigma": keys.noise_k}
    needed = [role for role, value in stand_ins.items() if value is None]
    roles = assign_roles(sheet, ROLES, keys.columns or {}, keys.ignore or ())
    if sheet.anonymous and not keys.columns:
        roles |= _in_order(sheet, free_columns(sheet, roles), header, needed)
    if "temperature" not in roles:
        _gather_waterfall(sheet, roles)
    for role, pattern in LOOSE_NAMES.items():
        if role in needed and not roles.keys() & {role, *_INSTEAD.get(role, ())}:
            free = free_columns(sheet, roles)
            found = [column for column in free if column.is_called(pattern) and not is_common_error(column)]
            if role == "temperature" and not sheet.by_row:
                found = found or [column for column in free if column.is_called("data")]
            roles |= {role: found} if found else {}
    return roles


def _join_stamps(columns: list[Column]) -> list[Column]:
    """A date takes in the time of day and the zone that follow it, unless that is the LST."""
    for position, date in enumerate(columns):
        if not (date.cells and DATE.fullmatch(date.cells[0])):
            continue
        for part, pattern in zip(columns[position + 1 : position + 3], (CLOCK, ZONE), strict=False):
            if part.is_called(SIDEREAL) or len(part.cells) != len(date.cells) or not pattern.fullmatch(part.cells[0]):
                break
            cells = [f"{day} {rest}" if rest else "" for day, rest in zip(date.cells, part.cells, strict=True)]
            values = np.array(cells, dtype=object).reshape(date.values.shape)
            description = f"{date.description} {part.name} {part.unit or ''}".strip()
            date = columns[position] = replace(
                date, values=values, description=description, unit=date.unit or part.unit
            )
    return columns


def _in_order(sheet: Sheet, free: list[Column], header: Header, order: list[str]) -> Roles:
    """With no names, a description gives a column its role, and the others take the usual order."""
    roles: Roles = {}
    if len(free) < len(order) and header.frequencies:
        order = [role for role in order if role != "frequency"]
    if len(free) > len(order):  # a column that is known not to be one of the four takes no turn
        for role in ("flag", "valid", "mask", "weight"):
            if found := [column for column in free if column.is_called(ROLES[role])]:
                roles[role] = found
                free = [column for column in free if not column.is_called(ROLES[role])]
        free = [column for column in free if not is_common_error(column)]
    if len(free) != len(order):
        return roles
    called = [next((r for r in LOOSE_NAMES if r in order and column.is_called(ANY_NAMES[r])), "") for column in free]
    if set(called) == set(order):
        order = called
    if "lst" in order and not free[0].description and re.search(r"\bGHA\b|(?i:hour angle)", " ".join(header.lines)):
        raise InputError(
            "has no header, and its comments speak of an hour angle (GHA); say what its first column is with "
            "`columns: {gha: 0, ...}` or `columns: {lst: 0, ...}`"
        )
    if order[-1] == "sigma" != called[-1] and free[-1].is_called(r"(?!.*var).*(temp|model|resid|time).*"):
        sheet.doubts.append(f"{free[-1].title} is read as the error; confirm or change with `columns` or `noise_k`.")
    sheet.notes.append(f"it has no header, so its columns are read as {', '.join(order)}.")
    return roles | {role: [column] for role, column in zip(order, free, strict=True)}


def _gather_waterfall(sheet: Sheet, roles: Roles) -> None:
    """Join columns that are named for their frequency into arrays."""
    groups: dict[str, dict[float, Column]] = {}
    has_unit = False
    for column in [] if "frequency" in roles else free_columns(sheet, roles):
        if not (match := _CHANNEL.search(column.name)) or column.values.ndim > 1:
            continue
        frequency_mhz = float(match[1].lower().replace("p", ".")) * MHZ_PER_UNIT[(match[2] or "mhz").lower()]
        rest = re.sub(r"[\[(]\s*[\])]", "", column.name.replace(match[0], " ", 1)).strip(" _")
        stem = stem_and_unit(rest)[0].removesuffix("_at")
        kinds = (role for role in ("temperature", "sigma", "weight", "flag") if re.fullmatch(ROLES[role], stem))
        role = "temperature" if re.fullmatch(f"|{ROLES['frequency']}", stem) else next(kinds, None)
        if not role or (not match[2] and frequency_mhz < 10):  # T1 and T2 are not frequencies
            continue
        if frequency_mhz in groups.setdefault(role, {}):
            raise InputError(f"two columns could each be the {role} at {match[0]}; name one in `ignore`")
        unit = unit_in_name(rest) or (None if column.unit == unit_in_name(column.name) else column.unit)
        groups[role][frequency_mhz] = replace(column, unit=unit)
        has_unit = has_unit or bool(match[2])
    channels_mhz = list(groups.get("temperature", ()))
    if len(channels_mhz) < (1 if has_unit else 2):
        return
    roles["frequency"] = [Column("frequency", np.array([channels_mhz]), "mhz" if has_unit else None)]
    for role, found in groups.items():
        if found.keys() != set(channels_mhz) or len({column.unit for column in found.values()}) > 1:
            raise InputError(f"is a waterfall whose {role} columns are incomplete or differ in unit")
        values = np.column_stack([found[channel].numbers() for channel in channels_mhz])
        roles[role] = [Column(role, values, found[channels_mhz[0]].unit), *(roles.get(role, []) * (role in SEVERAL))]
        roles.setdefault("ignored", []).extend(sheet.columns[column.position] for column in found.values())
    sheet.notes.append(f"it is read as a waterfall, of frequencies from {channels_mhz[0]:g} to {channels_mhz[-1]:g}.")
