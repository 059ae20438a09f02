"""A table whose columns are picked by their names, and the one check of what it leaves unread."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from skyrecal.errors import InputError, require_within
from skyrecal.io.tabular.columns import Column, Sheet, matches, plain_name, stem_and_unit
from skyrecal.io.tabular.headers import Choices
from skyrecal.io.tabular.sheets import choose_sheet
from skyrecal.io.tabular.topics import Topic
from skyrecal.io.units import DEGREES_PER_UNIT

Roles = dict[str, list[Column]]
_LONGEST_LINE, _MOST_LINES = 1000, 5000
_CELLS_SEEN = 20  # of each unused column, evenly spaced
_LABEL = "(columns?_|fields_)?"  # before the names, in a comment
_CARD_OF_A_COLUMN = re.compile(r"T(TYPE|UNIT|COMM|FORM)\d+ =|NAXIS\d* =")


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    roles: Roles  # all of one shape
    unused: list[Column]

    def get(self, *roles: str) -> Column | None:
        """The column of the first of these roles that has one."""
        return next((self.roles[role][0] for role in roles if role in self.roles), None)

    def need(self, role: str, remedy: str = "") -> Column:
        if role not in self.roles:
            way_on = f"give its name or position as `columns: {{{role}: ...}}`{remedy}"
            raise InputError(f"has no {role} column ({self.sheet.contents}); {way_on}")
        return self.roles[role][0]

    def warnings(self, path: Path) -> list[str]:
        return [f"{path}: {line}" for line in (*self.sheet.doubts, *self.sheet.notes)]

    def refuse(self, topic: Topic, way_on: str) -> None:
        """If it speaks of a topic that neither a key nor a column has settled."""
        topic.refuse(self.unread, way_on)

    def require_unit_read(self, column: Column, topic: Topic) -> None:
        """Before a column gets a default unit. One that the table speaks of must belong to some other column."""
        every = (*self.sheet.columns, *(own for columns in self.roles.values() for own in columns))
        if not column.unit and not topic.find(f"({own.unit})" for own in every):
            self.refuse(topic, f"put each unit in brackets at the end of its column's name, that of {column.title} too")

    @cached_property
    def unread(self) -> list[str]:
        """Comments, titles, footers and keywords; what the columns are called; and what the unused ones hold."""
        header = re.compile(_LABEL + re.escape(plain_name(" ".join(column.name for column in self.sheet.columns))))
        names = [_name_as_line(column) for columns in self.roles.values() for column in columns]
        remarks = [line for line in self.sheet.remarks if not _CARD_OF_A_COLUMN.match(line)]
        # A count only selects rows, though it may be a time of integration.
        cells = [line for column in (*self.roles.get("count", ()), *self.unused) for line in _cells_as_lines(column)]
        lines = (line[:_LONGEST_LINE].strip(' \t,;"') for line in (*names, *remarks, *cells, *self.sheet.asides))
        unread = (" ".join(line.split()) for line in lines if not header.fullmatch(plain_name(line)))
        return list(dict.fromkeys(unread))[:_MOST_LINES]


def read_table(
    stored: list[Sheet], patterns: Mapping[str, str], chosen: Choices, max_rows: int, pair: Sequence[str] = ()
) -> Table:
    """The sheet with the most roles. `patterns` are their usual names, and `pair` those of two unnamed columns."""

    def score(sheet: Sheet) -> int:
        names = [column.name for column in sheet.columns]
        return sum(bool(matches(names, pattern, chosen.get(role))) for role, pattern in patterns.items())

    sheet = choose_sheet(stored, patterns, chosen, max_rows, score)
    if sheet.anonymous and not chosen and len(sheet.columns) == len(pair):
        chosen = {role: position for position, role in enumerate(pair)}
    roles = assign_roles(sheet, patterns, chosen)
    shape = max((columns[0].values.shape for columns in roles.values()), key=math.prod, default=())
    return to_table(sheet, roles, shape, max_rows)


def assign_roles(
    sheet: Sheet, patterns: Mapping[str, str], chosen: Choices, ignored: Sequence[str | int] = ()
) -> Roles:
    """`chosen` and `ignored` are the keys `columns` and `ignore`. Other columns take the first role that fits."""
    roles = {"ignored": [column for choice in ignored for column in _find(sheet, f"`ignore: {choice}`", choice)]}
    for role, choice in chosen.items():
        if role not in patterns:
            raise InputError(f"`columns` has the unknown key '{role}'; the keys are {', '.join(patterns)}")
        found = _find(sheet, f"`columns: {{{role}: {choice}}}`", choice)
        if not set(found) <= set(free_columns(sheet, roles)):
            raise InputError(f"`columns` gives column {choice!r} two roles")
        roles[role] = found
    for role, pattern in patterns.items():
        free = free_columns(sheet, roles)
        if role not in chosen and (fitting := matches([column.name for column in free], pattern)):
            roles[role] = [free[position] for position in fitting]
    return {role: columns for role, columns in roles.items() if columns}


def free_columns(sheet: Sheet, roles: Roles) -> list[Column]:
    taken = {column for columns in roles.values() for column in columns}
    return [column for column in sheet.columns if column not in taken]


def to_table(sheet: Sheet, roles: Roles, shape: tuple[int, ...], max_rows: int, several: Collection[str] = ()) -> Table:
    """With every column repeated to match `shape`. Only the roles in `several` may have more than one."""
    require_within(math.prod(shape), max_rows, "rows")
    if not math.prod(shape):
        raise InputError("has no rows")
    used = {role: columns for role, columns in roles.items() if role != "ignored"}
    for role, columns in used.items():
        if len(columns) > 1 and role not in several:
            way_on = f"rename the others, or choose one with `columns: {{{role}: ...}}`"
            raise InputError(f"columns {[column.position for column in columns]} could each be the {role}; {way_on}")
    spread = {role: [_spread(column, shape, sheet.by_row) for column in columns] for role, columns in used.items()}
    return Table(sheet, spread, free_columns(sheet, roles))


def _find(sheet: Sheet, key: str, choice: str | int) -> list[Column]:
    names = [column.name for column in sheet.columns]
    found = [choice] * (choice < len(names)) if isinstance(choice, int) else matches(names, "", choice)
    if not found:
        raise InputError(f"{key} is not there ({sheet.contents})")
    return [sheet.columns[position] for position in found]


def _spread(column: Column, full: tuple[int, ...], by_row: bool) -> Column:
    """A column, repeated to match an array of which it is an axis."""
    count = column.values.size
    shape = (1,) * len(full) if count == 1 else column.values.shape
    if len(shape) != len(full) or any(size not in (1, own) for size, own in zip(shape, full, strict=True)):
        axes = [0] if by_row and shape == full[:1] else [axis for axis, size in enumerate(full) if size == count]
        if len(axes) != 1 or max(shape) != count:
            raise InputError(
                f"{column.title} has the shape {shape}, which does not pick one axis of the data's {full}; "
                "save the axes of an array with the shapes (n, 1) and (1, m)"
            )
        shape = tuple(count if axis in axes else 1 for axis in range(len(full)))
    return replace(column, values=np.broadcast_to(column.values.reshape(shape), full))


def _name_as_line(column: Column) -> str:
    """Without a unit of angle, which has been read, and is the column's alone."""
    name = stem_and_unit(column.name)[0] if column.unit in DEGREES_PER_UNIT else column.name
    return f"column {name} {column.description}"


def _cells_as_lines(column: Column) -> Iterator[str]:
    description = f" / {column.description}" if column.description else ""
    for cell in column.texts(step=column.values.size // _CELLS_SEEN + 1):
        yield f"column {column.name} = {cell} {column.unit or ''}{description}"
