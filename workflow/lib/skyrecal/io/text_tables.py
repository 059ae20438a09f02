"""Text tables: which column is which, in what unit, and its values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.numbers import BLANKS, DecimalMark, could_be_thousands, decimal_marks, parse_number
from skyrecal.io.table_layout import Layout, find_layout
from skyrecal.io.text import read_text
from skyrecal.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS

FREQUENCY_NAMES = r"freq(uency)?|nu|f"
MHZ_PER_UNIT = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
DEGREES_PER_UNIT = {"deg": 1.0, "rad": 180 / np.pi, "arcmin": 1 / 60, "h": 15.0}

UNIT_SPELLINGS = {
    **{unit: unit for unit in (*MHZ_PER_UNIT, *DEGREES_PER_UNIT, "k", "mk", "uk", "db", "linear")},
    **dict.fromkeys(("hr", "hrs", "hour", "hours", "hms", "hh_mm", "hh_mm_ss", "hourangle"), "h"),
    **dict.fromkeys(("degree", "degrees", "degs"), "deg"),
    **{"radian": "rad", "radians": "rad", "kelvin": "k", "dbi": "db", "lin": "linear"},
}
BRACKETED_UNIT = re.compile(r"(.*?)[\[(]([^\[(]*)[\])]\s*")
_NAME_AND_UNIT = re.compile(rf"(.+?)(?:_in)?_({'|'.join(UNIT_SPELLINGS)})")


@dataclass(frozen=True)
class Column:
    """One column: text in `cells`, or else the numbers in `stored`."""

    path: Path
    title: str  # how to name it in a message
    unit: str | None  # in lower case, if the header shows one
    cells: list[str]
    line_numbers: list[int]  # none in a binary file
    table_marks: set[DecimalMark]
    name: str = ""
    description: str = ""
    stored: Floats | None = None

    def __len__(self) -> int:
        return len(self.cells if self.stored is None else self.stored)

    def numbers(self) -> Floats:
        """The values, with NaN for blanks."""
        if self.stored is not None:
            return self.stored.copy()
        if "," not in self.table_marks:
            try:
                return np.array(self.cells, dtype=float)
            except ValueError:
                pass
        marks = decimal_marks(self.cells)
        values = np.full(len(self.cells), np.nan)
        for row, cell in enumerate(self.cells):
            if cell.lower() not in BLANKS:
                values[row] = self._number(row, cell, marks)
        return values

    def complete(self) -> Floats:
        """The values, where none may be blank."""
        values = self.numbers()
        if np.isnan(values).any():
            raise self.error(int(np.argmax(np.isnan(values))), "is blank")
        return values

    def factor(self, per_unit: Mapping[str, float], default: str) -> float:
        """What converts the column's unit, given what converts each known one."""
        if (self.unit or default) not in per_unit:
            known = ", ".join(per_unit)
            raise InputError(f"{self.path}: {self.title} is in '{self.unit}', which is not one of {known}")
        return per_unit[self.unit or default]

    def error(self, row: int, cause: str) -> InputError:
        cell = self.cells[row][:40] if self.stored is None else f"{self.stored[row]:g}"
        line = f", line {self.line_numbers[row]}" if self.line_numbers else ""
        return InputError(f"{self.path}{line}: '{cell}' in {self.title} {cause}")

    def _number(self, row: int, cell: str, marks: set[DecimalMark]) -> float:
        if not could_be_thousands(cell):
            marks = decimal_marks([cell]) or marks
        elif not marks:  # other columns can confirm a decimal mark, but not a thousands separator
            own: DecimalMark = "," if "," in cell else "."
            marks = {own} if self.table_marks == {own} or (own == "." and "," not in self.table_marks) else set()
        if could_be_thousands(cell) and len(marks) != 1:
            raise self.error(row, "may have a decimal mark or a thousands separator; save it without the latter")
        value = parse_number(cell, "," if marks == {","} else ".")
        if value is None:
            raise self.error(row, "is not a number")
        return value


@dataclass(frozen=True)
class Table:
    path: Path
    layout: Layout
    names: list[str] | None
    positions: dict[str, int]  # of the roles that were found
    units: list[str | None]

    @property
    def width(self) -> int:
        return len(self.units)

    @property
    def anonymous(self) -> bool:
        """Whether nothing in the file or the settings says what the columns are."""
        return not self.positions and not self.layout.titled

    def in_order(self, roles: Sequence[str]) -> "Table":
        return Table(self.path, self.layout, None, {role: i for i, role in enumerate(roles)}, self.units)

    def column(self, role: str, remedy: str = "") -> Column:
        if role not in self.positions:
            raise InputError(
                f"{self.path}: has no {role} column ({describe(self.names, self.layout)}); "
                f"give its name or position as `columns: {{{role}: ...}}`{remedy}"
            )
        position, rows = self.positions[role], self.layout.rows
        title = f"column '{self.names[position]}'" if self.names else f"column {position} ({role})"
        cells = [row[position] for row in rows]
        name, marks = self.names[position] if self.names else "", table_marks(self.layout)
        return Column(self.path, title, self.units[position], cells, self.layout.line_numbers, marks, name)


def table_marks(layout: Layout) -> set[DecimalMark]:
    marks = decimal_marks(cell for row in layout.rows[:: len(layout.rows) // 500 + 1] for cell in row)
    return {","} if not marks and layout.delimiter == ";" and any("," in cell for cell in layout.rows[0]) else marks


def read_table(path: Path, roles: Mapping[str, str], chosen: Mapping[str, str | int], max_rows: int) -> Table:
    """Read a table. `roles` holds a pattern for each role's usual names; `chosen` overrules them."""
    return parse_table(read_text(path, MAX_TABLE_BYTES), path, roles, chosen, max_rows)


def parse_table(
    text: str, path: Path, roles: Mapping[str, str], chosen: Mapping[str, str | int], max_rows: int
) -> Table:
    try:
        layout = find_layout(text, max_rows)
        for role in chosen.keys() - roles.keys():
            raise InputError(f"`columns` has the unknown key '{role}'; the keys are {', '.join(roles)}")
        names, units = choose_header(layout, roles, chosen)
        return Table(path, layout, names, _assign(layout, names, roles, chosen), units)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def plain_name(name: str) -> str:
    name = name.lower().replace("\u00b5", "u").replace("\u03bc", "u").replace("\u00b0", "deg")
    return re.sub(r"[\W_]+", "_", name).strip("_")


@lru_cache(maxsize=MAX_TABLE_COLUMNS)  # every role is tried on every name
def stem_and_unit(name: str) -> tuple[str, str | None]:
    if match := BRACKETED_UNIT.fullmatch(name):
        unit = plain_name(match[2]) or match[2]
        return plain_name(match[1]), UNIT_SPELLINGS.get(unit, unit) or None
    if match := _NAME_AND_UNIT.fullmatch(plain_name(name)):
        return match[1], UNIT_SPELLINGS[match[2]]
    return plain_name(name), None


def matches(names: list[str], pattern: str, choice: str | int | None) -> list[int]:
    stems = [stem_and_unit(name)[0] for name in names]
    if not isinstance(choice, str):
        return [i for i, stem in enumerate(stems) if re.fullmatch(pattern, stem)]
    exact = [i for i, name in enumerate(names) if plain_name(name) == plain_name(choice)]
    return exact or [i for i, stem in enumerate(stems) if stem == plain_name(choice)]


def choose_header(
    layout: Layout, roles: Mapping[str, str], chosen: Mapping[str, str | int]
) -> tuple[list[str] | None, list[str | None]]:
    """The line that names the most roles, and the units from it or from a row of units below it."""
    scores = [
        sum(bool(matches(names, pattern, chosen.get(role))) for role, pattern in roles.items())
        for names in layout.headers
    ]
    # One known word in a comment is chance; a line of its own is a header whatever it says.
    if not scores or (max(scores) < 2 and not layout.titled):
        return None, [None] * len(layout.rows[0])
    best = int(np.argmax(scores))
    units = [stem_and_unit(name)[1] for name in layout.headers[best]]
    for below in layout.headers[:best]:
        stated = [UNIT_SPELLINGS.get(plain_name(cell)) for cell in below]
        if 2 * sum(map(bool, stated)) >= sum(map(bool, below)):
            units = [own or other for own, other in zip(units, stated, strict=True)]
    return layout.headers[best], units


def _assign(
    layout: Layout, names: list[str] | None, roles: Mapping[str, str], chosen: Mapping[str, str | int]
) -> dict[str, int]:
    positions: dict[str, int] = {}
    for role in (*chosen, *(role for role in roles if role not in chosen)):
        choice = chosen.get(role)
        if isinstance(choice, int):
            found = [choice] if choice < len(layout.rows[0]) else []
        else:
            found = matches(names or [], roles[role], choice)
        if choice is None:
            found = [position for position in found if position not in positions.values()]
        elif not found:
            raise InputError(f"`columns: {{{role}: {choice}}}` is not there ({describe(names, layout)})")
        elif found[0] in positions.values():
            raise InputError(f"`columns` gives column {choice!r} two roles")
        if len(found) > 1:
            raise InputError(f"columns {found} could each be the {role}; choose one with `columns: {{{role}: ...}}`")
        if found:
            positions[role] = found[0]
    return positions


def describe(names: list[str] | None, layout: Layout) -> str:
    if names:
        return "its columns, counted from 0, are " + ", ".join(name[:30] for name in names[:12])
    mismatch = "; its header has another number of cells" * layout.titled
    mismatch += ", as when commas are both delimiter and decimal mark" * (layout.titled and layout.delimiter == ",")
    return f"it has {len(layout.rows[0])} unnamed columns, counted from 0{mismatch}"
