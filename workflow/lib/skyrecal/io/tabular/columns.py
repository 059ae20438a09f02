"""What a file holds, in one form whatever its format: sheets of columns, and what a column's name says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError, listing
from skyrecal.io.numbers import BLANKS, DecimalMark, could_be_thousands, decimal_marks, parse_number, parse_sexagesimal
from skyrecal.io.units import DEGREES_PER_UNIT, MHZ_PER_UNIT, kelvin_per_unit
from skyrecal.limits import MAX_TABLE_COLUMNS

LONGEST_NAME = 200
FREQUENCY_NAMES = r"freq(uency)?|nu|f"

UNIT_SPELLINGS = {
    **{unit: unit for unit in (*MHZ_PER_UNIT, *DEGREES_PER_UNIT, "k", "mk", "uk", "jy", "mjy", "db", "linear")},
    **dict.fromkeys(("hr", "hrs", "hour", "hours", "hms", "hh_mm", "hh_mm_ss", "hourangle"), "h"),
    **dict.fromkeys(("degree", "degrees", "degs"), "deg"),
    **{"radian": "rad", "radians": "rad", "kelvin": "k", "dbi": "db", "lin": "linear"},
}
BRACKETED_UNIT = re.compile(r"(.*?)[\[(]([^\[(]*)[\])]\s*")
_OTHER_UNITS = re.compile(r"(?i)s|sec(onds?)?|min(utes?)?|[mk]?jy|(1/)?[mu]?k\^?-?2|dbm|counts?|adu|%|[mu]?v/m")
_MARKS_OF_ANGLES = dict.fromkeys("'\u2032", "arcmin") | dict.fromkeys('"\u2033', "arcsec")
_NAME_AND_UNIT = re.compile(rf"(.+?)(?:_in)?_({'|'.join(UNIT_SPELLINGS)})")


@dataclass(frozen=True, eq=False)
class Column:
    """Its methods give the values flattened."""

    name: str
    values: NDArray[Any]  # of any shape: text, or floats with NaN for blanks
    unit: str | None = None
    description: str = ""
    position: int = 0
    line_numbers: Sequence[int] = ()  # along the first axis, in a text file
    table_marks: Sequence[DecimalMark] = ()  # the decimal marks that its table shows

    @property
    def title(self) -> str:
        """How to name it in a message."""
        label = self.name or self.description
        return f"column '{label}'" if label else f"column {self.position}"

    @cached_property
    def cells(self) -> list[str]:
        """Empty if it is stored as numbers."""
        return [] if self.values.dtype.kind == "f" else self.values.ravel().tolist()

    def texts(self, step: int = 1) -> list[str]:
        """For names, which a binary file may hold as numbers."""
        return self.cells[::step] or [f"{number:.15g}" for number in self.values.flat[::step]]

    def is_called(self, pattern: str) -> bool:
        """By its name or by its description."""
        return any(re.fullmatch(pattern, stem_and_unit(text)[0]) for text in (self.name, self.description) if text)

    def numbers(self) -> Floats:
        """With NaN for blanks."""
        if self._floats is not None:
            return self._floats.copy()
        marks = decimal_marks(self.cells)
        return np.array([self._number(row, cell, marks) for row, cell in enumerate(self.cells)])

    def plain_numbers(self) -> Floats:
        """With NaN for sexagesimal cells too."""
        return self.blanked(np.array([cell in self._angles for cell in self.cells], dtype=bool)).numbers()

    def converted(self, per_unit: Mapping[str, float], default: str) -> Floats:
        """`per_unit` converts each known unit. A cell such as `0h12m` brings its own."""
        if (own := self.unit or default) not in per_unit:
            raise InputError(f"{self.title} is in '{self.unit}', which is not one of {', '.join(per_unit)}")
        if "deg" not in per_unit:  # it is no angle
            return self.numbers() * per_unit[own]
        values = self.plain_numbers() * per_unit[own]
        for row, cell in enumerate(self.cells):
            if angle := self._angles.get(cell):
                size, unit = angle
                values[row] = size * per_unit[unit or own]
        return values

    def complete(self, per_unit: Mapping[str, float] | None = None, default: str = "") -> Floats:
        """The values, converted if `per_unit` is given, where none may be blank."""
        values = self.converted(per_unit, default) if per_unit else self.numbers()
        self.refuse(np.isnan(values), "is blank")
        return values

    def blanked(self, blank: Bools) -> "Column":
        if not blank.any():
            return self
        return replace(self, values=np.where(blank, "" if self.cells else np.nan, self.values.ravel()))

    def refuse(self, at_fault: Bools, cause: str) -> None:
        """Name the first cell that is at fault, if any is."""
        if at_fault.any():
            raise self.error(int(at_fault.argmax()), cause)

    def error(self, row: int, cause: str) -> InputError:
        cell = self.cells[row][:40] if self.cells else f"{self.values.flat[row]:g}"
        lines = self.line_numbers
        line = f"line {lines[row * len(lines) // self.values.size]}: " if lines else ""
        return InputError(f"{line}'{cell}' in {self.title} {cause}")

    @cached_property
    def _floats(self) -> Floats | None:
        """Most columns need no closer look, which is many times slower."""
        try:
            return None if self.cells and "," in self.table_marks else self.values.astype(float).ravel()
        except ValueError:
            return None

    @cached_property
    def _angles(self) -> dict[str, tuple[float, str | None]]:
        cells = set(self.cells) if self._floats is None else ()
        return {cell: angle for cell in cells if (angle := parse_sexagesimal(cell))}

    def _number(self, row: int, cell: str, marks: set[DecimalMark]) -> float:
        if cell.lower() in BLANKS:
            return np.nan
        if not could_be_thousands(cell):
            marks = decimal_marks([cell]) or marks
        elif not marks:  # other columns can confirm a decimal mark, but not a thousands separator
            own: DecimalMark = "," if "," in cell else "."
            marks = {own} if set(self.table_marks) == {own} or (own == "." and "," not in self.table_marks) else set()
        if could_be_thousands(cell) and len(marks) != 1:
            raise self.error(row, "may have a decimal mark or a thousands separator; save it without the latter")
        value = parse_number(cell, "," if marks == {","} else ".")
        if value is None:
            raise self.error(row, "is not a number")
        return value


@dataclass(frozen=True)
class Sheet:
    """One table of a file: an extension, a sheet or a group. Readers add what they have to say to its last lists."""

    name: str = ""
    columns: list[Column] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # titles, comments and footers; keywords, as `key = value`
    by_row: bool = True  # whether the first axis of every column is the same one
    text: str | None = None  # in place of columns, until `headers` takes it apart
    titled: bool = False  # whether a line looks like a header, even one that does not fit
    asides: list[str] = field(default_factory=list)  # comments among the rows, and other sheets of notes
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def anonymous(self) -> bool:
        return not self.titled and not any(column.name for column in self.columns)

    @property
    def contents(self) -> str:
        """For messages."""
        if any(labels := [column.name or column.description for column in self.columns]):
            return f"its columns, counted from 0, are {listing(labels)}"
        misfit = (
            "; its header has another number of cells, as with an unnamed index, spaces in names, or decimal commas"
        )
        return f"it has {len(labels)} unnamed columns, counted from 0" + misfit * self.titled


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


def matches(names: list[str], pattern: str, choice: str | int | None = None) -> list[int]:
    """The positions of the names that fit `pattern`, unless a name is chosen."""
    stems = [stem_and_unit(name)[0] for name in names]
    if not isinstance(choice, str):
        return [i for i, stem in enumerate(stems) if re.fullmatch(pattern, stem)]
    exact = [i for i, name in enumerate(names) if plain_name(name) == plain_name(choice)]
    return exact or [i for i, stem in enumerate(stems) if stem == plain_name(choice)]


def known_unit(text: str) -> str | None:
    """The unit that `text` is, if it is one."""
    text = re.sub(r"^[x\u00d7] ?(?=10)", "", text.strip(" []()"))
    if spelt := UNIT_SPELLINGS.get(plain_name(text)) or _MARKS_OF_ANGLES.get(text):
        return spelt
    return text if _OTHER_UNITS.fullmatch(text) or kelvin_per_unit(text, 408) is not None else None


def unit_in_name(name: str) -> str | None:
    """As it is written if it is not a simple one, since `0.1 K` and `MJy/sr` do not survive `plain_name`."""
    bracket = BRACKETED_UNIT.fullmatch(name)
    return (bracket and known_unit(bracket[2])) or stem_and_unit(name)[1] or ("%" if "%" in name else None)
