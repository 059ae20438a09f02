"""The one table of a file that holds a drift scan, as columns, from plain text or from a library."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from skyrecal.errors import InputError
from skyrecal.io.numbers import BLANKS, is_numeric, parse_number
from skyrecal.io.scans.capped import read_capped
from skyrecal.io.scans.formats import StoredColumn, StoredTable, binary_format, text_format
from skyrecal.io.scans.header import read_header
from skyrecal.io.scans.names import LOOSE_NAMES, MAIN_ROLES, NOT_SIDEREAL, ROLES, is_called, known_unit, unit_in_name
from skyrecal.io.table_layout import find_layout
from skyrecal.io.text import read_text
from skyrecal.io.text_tables import Column, choose_header, describe, matches, stem_and_unit, table_marks
from skyrecal.limits import MAX_DRIFT_SAMPLES, MAX_TABLE_BYTES, MAX_TABLE_COLUMNS

Choices = Mapping[str, str | int]
_AXES = "|".join(
    [*(ROLES[role] for role in ("lst", "gha", "time", "frequency")), NOT_SIDEREAL, "lst_freq.*|freq.*_lst"]
)
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Sheet:
    columns: list[Column]  # flattened
    shapes: list[tuple[int, ...]]
    remarks: list[tuple[int, str]]  # the header's lines, after their line numbers or 0
    contents: str  # for messages
    anonymous: bool  # whether no line or field names the columns
    by_row: bool = True
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_sheet(path: Path, chosen: Choices, table: str | int | None, frequency_mhz: float | None) -> Sheet:
    text = None if (kind := binary_format(path)) else read_text(path, MAX_TABLE_BYTES)
    kind = kind or text_format(path, text or "")
    return _choose(
        path, read_capped(path, kind) if kind else [StoredTable("", text=text)], chosen, table, frequency_mhz
    )


def _choose(
    path: Path, tables: list[StoredTable], chosen: Choices, choice: str | int | None, frequency_mhz: float | None
) -> Sheet:
    sheets: dict[int, Sheet] = {}
    names = ", ".join(f"'{table.name[:40]}'" for table in tables[:12])
    named = [n for n, table in enumerate(tables) if str(choice).strip("/").lower() == table.name.lower()]
    wanted = named or [n for n in range(len(tables)) if choice in (None, n)]
    if not wanted:
        raise InputError(f"{path}: holds no table" + f" `table: {choice}`; it has {names}" * bool(tables))
    for number, table in enumerate(tables):
        try:
            sheets[number] = _from_stored(path, table, chosen)
        except InputError as error:  # a sheet of remarks is no fault
            if wanted == [number] or (number in wanted and "holds no table" not in str(error)):
                raise
    with_data = [n for n, sheet in sheets.items() if _has_temperatures(sheet, chosen)]
    found = [n for n in wanted if n in with_data] or [n for n in wanted if n in sheets]
    if frequency_mhz and len(found) > 1:
        stated = {n: read_header(sheets[n].remarks).frequencies for n in found}
        found = [n for n in found if any(f.agrees(frequency_mhz) for f in stated[n])] or found
    if len(found) != 1:
        raise InputError(f"{path}: has several tables ({names}); choose one with `table`, by name or counted from 0")
    sheet = sheets[found[0]]
    if len(tables) > 1 and choice is None:
        sheet.notes.append(f"of its tables ({names}), '{tables[found[0]].name}' is read; choose with `table`.")
    for number, other in sheets.items():
        if number not in with_data and number != found[0] and tables[number].text is None:
            sheet = _borrow(sheet, other)
    return sheet


def _has_temperatures(sheet: Sheet, chosen: Choices) -> bool:
    names, choice = [column.name for column in sheet.columns], chosen.get("temperature")
    if isinstance(choice, str):
        return bool(matches(names, "", choice))
    return bool(matches(names, f"{ROLES['temperature']}|{LOOSE_NAMES['temperature']}|.*\\d_?[mg]hz", None))


def _borrow(sheet: Sheet, other: Sheet) -> Sheet:
    """An array's axes, errors and flags may be in another group, and a spectrum's frequencies in another table."""
    for role in ("frequency",) if sheet.by_row else ("lst", "time", "frequency", "sigma", "flag", "weight"):
        pattern = f"{ROLES[role]}|{LOOSE_NAMES.get(role, '')}"
        if any(is_called(column, pattern) for column in sheet.columns):
            continue
        for column, shape in zip(other.columns, other.shapes, strict=True):
            fits = any(own[1:] == (len(column),) for own in sheet.shapes) or not sheet.by_row
            if fits and is_called(column, pattern):
                shape = (1, len(column)) if sheet.by_row else shape
                sheet = replace(sheet, columns=[*sheet.columns, column], shapes=[*sheet.shapes, shape])
    return sheet


def _from_stored(path: Path, table: StoredTable, chosen: Choices) -> Sheet:
    if table.text is not None:
        return _from_text(path, table.text, chosen)
    if len(table.columns) > MAX_TABLE_COLUMNS:
        raise InputError(f"{path}: has {len(table.columns):,} columns, above the limit of {MAX_TABLE_COLUMNS:,}")
    stored = _join_sexagesimal(table.columns)
    columns = []
    for position, entry in enumerate(stored):
        name, flat = entry.name[:_LONGEST_NAME], entry.values.ravel()
        cells, numbers = ([], flat) if flat.dtype.kind == "f" else (flat.tolist(), None)
        unit = known_unit(entry.unit) or entry.unit.strip(" -") or unit_in_name(name)
        title = f"column '{name}'" if name else f"column {position}"
        columns.append(Column(path, title, unit, cells, [], set(), name, entry.description[:_LONGEST_NAME], numbers))
    names = [column.name[:30] for column in columns]
    contents = "its columns, counted from 0, are " + ", ".join(names[:12])
    return Sheet(
        columns,
        [entry.values.shape for entry in stored],
        [(0, line) for line in table.remarks],
        contents if any(names) else f"it has {len(names)} unnamed columns, counted from 0",
        not any(names),
        table.by_row,
        list(table.doubts),
    )


def _join_sexagesimal(columns: list[StoredColumn]) -> list[StoredColumn]:
    """Journals' tables give hours, minutes and seconds a column each."""
    values = {column.name: column.values for column in columns if column.values.dtype.kind == "f"}
    for stem in ("RA", "LST"):
        if {f"{stem}h", f"{stem}m"} <= values.keys():
            hours = values[f"{stem}h"] + values[f"{stem}m"] / 60 + values.get(f"{stem}s", 0) / 3600
            return [*columns, StoredColumn(stem, hours, "h")]
    return columns


def _from_text(path: Path, text: str, chosen: Choices) -> Sheet:
    try:
        layout = find_layout(text, MAX_DRIFT_SAMPLES)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    names, _ = choose_header(layout, MAIN_ROLES | {role: ROLES[role] for role in chosen}, chosen)
    if not names and _heads_waterfall(layout.rows[0]) and len(layout.rows) > 1:
        names, layout = layout.rows[0], replace(layout, rows=layout.rows[1:], line_numbers=layout.line_numbers[1:])
    others = [cells for cells in layout.headers if cells is not names]
    unit_rows = [
        cells for cells in others if 2 * sum(bool(known_unit(cell)) for cell in cells) >= sum(map(bool, cells))
    ]
    # A comment that names too few roles to be the header may still say what a column is not.
    comment = next((cells for cells in others if cells not in unit_rows and not names), None)
    if comment and _heads_waterfall(comment):
        names = comment
    if comment and not names and not _starts_with_axis(comment) and not any(map(_described_unit, comment)):
        comment = None
    blank = [""] * len(layout.rows[0])
    descriptions, marks = layout.descriptions or comment or blank, table_marks(layout)
    columns = []
    for position, cells in enumerate(zip(*layout.rows, strict=True)):
        name, description = ((texts or blank)[position][:_LONGEST_NAME] for texts in (names, descriptions))
        units = (unit_in_name(name), *(known_unit(row[position]) for row in unit_rows), _described_unit(description))
        title = f"column '{name or description}'" if name or description else f"column {position}"
        unit = next(filter(None, units), None)
        columns.append(Column(path, title, unit, list(cells), layout.line_numbers, marks, name, description))
    shapes: list[tuple[int, ...]] = [(len(layout.rows),)] * len(columns)
    anonymous = not names and not layout.titled
    contents = describe(names or layout.descriptions, layout)
    return Sheet(columns, shapes, layout.remarks, contents, anonymous, doubts=list(layout.doubts))


def _described_unit(description: str) -> str | None:
    return known_unit(unit_in_name(description[:_LONGEST_NAME]) or "")


def _starts_with_axis(cells: list[str]) -> bool:
    return bool(re.fullmatch(_AXES, stem_and_unit(cells[0][:_LONGEST_NAME])[0]))


def _heads_waterfall(cells: list[str]) -> bool:
    """A header of bare frequencies looks like a row of data."""
    if len(cells) < 3 or is_numeric(cells[0]) or None in (numbers := [parse_number(cell) for cell in cells[1:]]):
        return False
    rising = len(cells) > 3 and bool(np.all(np.diff(np.array(numbers)) > 0))
    return rising if cells[0].lower() in BLANKS else _starts_with_axis(cells)
