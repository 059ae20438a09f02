"""Which line of a text table is its header, and the names and units that it gives the columns."""

import re
from collections.abc import Mapping

import numpy as np

from skyrecal.io.numbers import BLANKS, DecimalMark, decimal_marks, is_numeric, parse_number
from skyrecal.io.tabular.columns import LONGEST_NAME, Column, Sheet, known_unit, matches, stem_and_unit, unit_in_name
from skyrecal.io.tabular.layout import Layout

Choices = Mapping[str, str | int]  # the key `columns`: a name or a position for some roles


def named_sheet(name: str, layout: Layout, patterns: Mapping[str, str], chosen: Choices, axes: str | None) -> Sheet:
    """The header is the line that names the most roles, or one of a waterfall's `axes` and then only numbers."""
    rows, line_numbers = layout.rows, layout.line_numbers
    names = _header(layout, patterns, chosen)
    if not names and _heads_waterfall(rows[0], axes) and len(rows) > 1:
        names, rows, line_numbers = rows[0], rows[1:], line_numbers[1:]
    others = [cells for cells in layout.headers if cells is not names]
    unit_rows = [cells for cells in others if _mostly_units(cells)]
    # A comment that names too few roles to be the header may still say what a column is not.
    comment = next((cells for cells in others if cells not in unit_rows and not names), None)
    if comment and _heads_waterfall(comment, axes):
        names = comment
    if comment and not names and not _starts_with(comment, axes) and not any(map(_described_unit, comment)):
        comment = None
    blank = [""] * len(rows[0])
    names, descriptions = names or blank, layout.descriptions or comment or blank
    marks = list(_decimal_marks(layout))
    columns = []
    for position, cells in enumerate(np.array(rows, dtype=object).T):
        label, description = names[position][:LONGEST_NAME], descriptions[position][:LONGEST_NAME]
        units = (unit_in_name(label), *(_unit_in_row(row[position]) for row in unit_rows), _described_unit(description))
        columns.append(
            Column(label, cells, next(filter(None, units), None), description, position, line_numbers, marks)
        )
    titled = layout.titled or _names_roles(layout.last_title, patterns)
    return Sheet(name, columns, layout.remarks, titled=titled, asides=layout.asides, doubts=layout.doubts)


def _count_roles(names: list[str], patterns: Mapping[str, str], chosen: Choices) -> int:
    return sum(bool(matches(names, pattern, chosen.get(role))) for role, pattern in patterns.items())


def _header(layout: Layout, patterns: Mapping[str, str], chosen: Choices) -> list[str] | None:
    scores = [_count_roles(names, patterns, chosen) for names in layout.headers]
    # One known word in a comment is chance; a line of its own is a header whatever it says.
    return layout.headers[int(np.argmax(scores))] if scores and (max(scores) > 1 or layout.titled) else None


def _names_roles(line: str, patterns: Mapping[str, str]) -> bool:
    """Whether it is a header, though it may not fit the rows. Their columns are then not taken by their order."""
    words = re.findall(r"\w+", re.sub(r"[\[(].*?[\])]", "", line))
    count = _count_roles(words, patterns, {})
    return count > 1 and 2 * count >= len(words)


def _mostly_units(cells: list[str]) -> bool:
    is_unit = [bool(known_unit(cell)) or cell.startswith(("(", "[")) for cell in cells if cell]
    return 2 * sum(is_unit) >= len(is_unit)


def _unit_in_row(cell: str) -> str | None:
    """One in brackets is kept even if it is not known, for its reader to refuse."""
    text = cell.strip(" []()")
    is_blank = text.isdecimal() or text.lower() in BLANKS  # journals number their columns
    return known_unit(cell) or (None if is_blank or text == cell else text)


def _decimal_marks(layout: Layout) -> set[DecimalMark]:
    """Semicolons go with decimal commas, so there `1.200` among whole numbers is in doubt."""
    marks = decimal_marks(cell for row in layout.rows[:: len(layout.rows) // 500 + 1] for cell in row)
    has_commas = layout.delimiter == ";" and any("," in cell or cell.isdecimal() for cell in layout.rows[0])
    return marks or ({","} if has_commas else set())


def _described_unit(description: str) -> str | None:
    return known_unit(unit_in_name(description[:LONGEST_NAME]) or "")


def _starts_with(cells: list[str], axes: str | None) -> bool:
    return bool(axes and re.fullmatch(axes, stem_and_unit(cells[0][:LONGEST_NAME])[0]))


def _heads_waterfall(cells: list[str], axes: str | None) -> bool:
    """A header of bare frequencies looks like a row of data."""
    numbers = [parse_number(cell) for cell in cells[1:]]
    if not axes or len(cells) < 3 or is_numeric(cells[0]) or None in numbers:
        return False
    rising = len(cells) > 3 and bool(np.all(np.diff(np.array(numbers)) > 0))
    return rising if cells[0].lower() in BLANKS else _starts_with(cells, axes)
