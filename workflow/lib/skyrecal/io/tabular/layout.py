"""Finding the delimiter, the rows of data and the candidate headers in the text of a table.

Pandas must be told where the titles end. csv.Sniffer and CleverCSV can take a decimal comma for the delimiter.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from skyrecal.errors import InputError, require_within
from skyrecal.io.numbers import BLANKS, is_numeric
from skyrecal.io.stamps import CLOCK, DATE, STAMP, ZONE
from skyrecal.limits import MAX_TABLE_CELLS, MAX_TABLE_COLUMNS

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 200
_LONGEST_LINE = 30 * MAX_TABLE_COLUMNS
_HASH = r"#(?!N/A|VALUE!|DIV/0!|NUM!|REF!)"  # those are a spreadsheet's blanks
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|!|//)+')
_LABEL = re.compile(r"^\s*(columns?|fields|units?)\s*[:=]\s*", re.IGNORECASE)
_TRAILING_COMMENT = re.compile(rf"(?<= ){_HASH}[^\"]*$")
_WRAPPED_CELL = re.compile(r'"(?<![^\n,;\t|]") ?[^\s",;|][^"\n]{0,200}\n[^"]{0,400}"(?![^\n,;\t|])')
_NAME_WITH_UNIT = re.compile(r"\w[^\[(]{0,200}[\[(][^\])]{0,40}[\])]")
_SUMMARY = re.compile(r"(?i)(mean|average|avg|median|totals?|sum|std|min|max):?")
_SPACED_TIME = re.compile(r"(?<=\d[hm]) (?=[\d.]+[ms]\b)")
_DESCRIBED_COLUMN = re.compile(r"\W*col(?:umn)?\.? *(\d{1,4}) *[=:] *(.+)", re.IGNORECASE)
_NUMBERED_COLUMN = re.compile(r"\s*[#%!]+\s*\(?(\d{1,3})[.:)]?\s+([a-z].*)", re.IGNORECASE)  # as SExtractor writes


@dataclass(frozen=True)
class Layout:
    delimiter: str
    rows: list[list[str]]  # all of one width
    line_numbers: list[int]
    headers: list[list[str]]  # lines that may name the columns, the nearest to the data first
    titled: bool  # whether a line that is not a comment looks like a header
    last_title: str  # the line above the data
    descriptions: list[str]  # of each column, from comments that number them; or none
    remarks: list[str]  # the lines that are not data
    asides: list[str]  # comments that follow a row, or stand between two
    doubts: list[str]


def require_shape(text: str, max_rows: int) -> None:
    """Before it is split, since lines and cells take many times the memory of their text."""
    require_within(text.count("\n"), max_rows + min(3 * max_rows + 1000, 10**6), "lines")
    if re.search(rf"(?m)^.{{{_LONGEST_LINE + 1}}}", text):
        raise InputError(f"has too many characters in one line, above the limit of {_LONGEST_LINE:,}")


def find_layout(text: str, max_rows: int) -> Layout:
    require_shape(text, max_rows)
    lines = _lines(text)
    longest = max(map(len, lines))
    content = [n for n, line in enumerate(lines) if line.strip(' \t;,|"') and not _COMMENT.match(line)]
    if len(content) > max_rows + _SAMPLE_LINES:
        require_within(len(content), max_rows, "rows")
    sample = [lines[n] for n in content[:: len(content) // (_SAMPLE_LINES if longest < 2000 else 20) + 1]]
    delimiter = max(_DELIMITERS, key=lambda candidate: _score(sample, candidate))
    typical = _rows_of_numbers(sample, delimiter)
    if not typical:
        raise InputError("holds no table: no rows with two or more numbers")
    width = Counter(map(len, typical)).most_common(1)[0][0]
    typical = [row for row in typical if len(row) == width]
    start, end = _extent([lines[n] for n in content], delimiter, typical)
    first, last = content[start], content[end]
    above = [n for n in content if n < first]
    repeats = {lines[n] for n in above}  # files joined end to end repeat their header
    numbers = [n for n in content if first <= n <= last and lines[n] not in repeats]
    require_within(len(numbers), max_rows, "rows")

    titles = [_split_header(lines[n], delimiter, typical[0]) for n in above[-_SAMPLE_LINES:]]
    if delimiter != " " and titles:  # a spreadsheet may leave out the empty cells that end a row
        width = max(width, len(titles[-1]))
    require_within(width, MAX_TABLE_COLUMNS, "columns")
    require_within(width * len(numbers), min(MAX_TABLE_CELLS, max(10 * max_rows, 100_000)), "cells")
    rows = []
    for n in numbers:
        row = _split(lines[n], delimiter)
        if any(row[width:]):
            raise InputError(f"line {n + 1} has {len(row)} cells, where the others have {width}")
        if len(row) < width and delimiter == " ":
            row.clear()  # there is no telling which value is missing
        rows.append(row[:width] + [""] * (width - len(row)))
    if _only_counts(rows, opens_file=first == 0):
        raise InputError(
            f"line {first + 1} seems only to number the columns or the rows; delete it, or name the columns"
        )
    if label := next((cell for cell in rows[-1] if _SUMMARY.fullmatch(cell) and cell not in rows[0]), None):
        raise InputError(f"line {last + 1} is labelled '{label}', so it seems to sum up the rows above; delete it")
    preamble = lines[max(first - _SAMPLE_LINES, 0) : first]
    headers = _headers(preamble, delimiter, (typical[0] + [""] * width)[:width])
    if descriptions := _descriptions(preamble, width, _DESCRIBED_COLUMN):
        headers.append(descriptions)
    descriptions = descriptions or _descriptions(preamble, width, _NUMBERED_COLUMN)
    titled = any(sum(map(bool, title)) > 1 for title in titles if delimiter != " " or len(title) == width)
    data = set(numbers)
    remarks = [line for n, line in enumerate(lines) if line and n not in data]
    asides = [note[0] for n in numbers if "#" in lines[n] and (note := _TRAILING_COMMENT.search(lines[n]))]
    asides += [lines[n] for n in range(first, last) if n not in data and _COMMENT.match(lines[n])]
    beside = [n for n in content[max(start - 1, 0) : end + 2] if n not in data]
    doubts = [
        f"line {n + 1} {'is incomplete' if len(cells) < width else 'has more cells than the others'}, and is left out."
        for n in beside
        if not first < n < last and _looks_like(cells := _split(lines[n], delimiter), typical[0])
    ]
    if last == len(lines) - 1 and _cut_short([row[-1] for row in rows]):
        doubts.append(f"line {last + 1} ends in '{rows[-1][-1][:40]}' with no newline, so it may be cut short.")
    last_title = next((line for line in reversed(preamble) if any(map(str.isalpha, line))), "")
    line_numbers = [n + 1 for n in numbers]
    return Layout(delimiter, rows, line_numbers, headers, titled, last_title, descriptions, remarks, asides, doubts)


def _lines(text: str) -> list[str]:
    """A row whose quoted cells hold line breaks stands whole on its last line."""
    rows = _WRAPPED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n")
    return [line for row in rows for line in [""] * row.count("\r") + [row.replace("\r", " ")]]


def _only_counts(rows: list[list[str]], opens_file: bool) -> bool:
    """Whether the first row is a header such as `0,1,2`, which pandas writes, or the table's shape."""
    first, *others = rows
    counting = [str(number) for number in range(len(first) + 1)]
    if len(first) > 2:
        return bool(others) and first in (counting[:-1], counting[1:])
    # A beam may well start at `0,1`, so a pair must also be written unlike all the others.
    is_count = opens_file and len(others) > 1 and first in (counting[:-1], [str(len(others)), "2"])
    return is_count and not any(cell.isdecimal() for row in others for cell in row)


def _looks_like(cells: list[str], row: list[str]) -> bool:
    """Whether these could be such a row with more words, or its first cells, which may be cut or run together."""
    if len(cells) > len(row):
        return sum(map(is_numeric, cells)) >= sum(map(is_numeric, row))
    alike = all(is_numeric(cell) == is_numeric(other) for cell, other in zip(cells[:-1], row, strict=False))
    alike = alike or not any(map(str.isalpha, "".join(cells)))
    starts_alike = is_numeric(cells[0]) == is_numeric(row[0])
    return alike and starts_alike and len(cells) < len(row) and any(map(is_numeric, cells))


def _cut_short(cells: list[str]) -> bool:
    """Whether the last cell has fewer characters after its decimal mark than nearly all those above it."""
    tails = [len(re.sub(r"^[^.,]*", "", cell)) for cell in cells[-_SAMPLE_LINES:]]
    return len(tails) > 5 and is_numeric(cells[-1]) and 20 * sum(tail <= tails[-1] for tail in tails[:-1]) < len(tails)


def _extent(lines: list[str], delimiter: str, typical: list[list[str]]) -> tuple[int, int]:
    """The first and last line of data, between any titles and any footer."""
    width = len(typical[0])
    numeric = [i for i in range(width) if 2 * sum(_is_value(row[i]) for row in typical) >= len(typical)]

    def counts(n: int) -> tuple[int, int]:
        """How many numbers, and how many words, a line has where the data have numbers."""
        row = _split(lines[n], delimiter)
        if delimiter == " " and len(row) != width:
            return 0, 0
        cells = [row[i] for i in numeric if i < len(row) and row[i].lower() not in BLANKS]
        numbers = sum(map(_is_value, cells))
        return numbers, len(cells) - numbers

    def outermost(order: range) -> int:
        found = next((n for n in order if (c := counts(n))[0] > 1 and not c[1]), None)
        if found is None:
            raise InputError("holds no table: no row has a number in each of its columns of numbers")
        # A damaged row next to the data is data too, so that it is reported and not passed over as a title.
        while found - order.step in order and (c := counts(found - order.step))[0] >= max(c[1], 1):
            found -= order.step
        return found

    return outermost(range(len(lines))), outermost(range(len(lines) - 1, -1, -1))


def _split(line: str, delimiter: str) -> list[str]:
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if delimiter == " ":
        line = " ".join((_SPACED_TIME.sub("", line) if "h " in line else line).split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _is_value(cell: str) -> bool:
    return is_numeric(cell) or bool(STAMP.fullmatch(cell))


def _rows_of_numbers(lines: list[str], delimiter: str) -> list[list[str]]:
    return [row for row in (_split(line, delimiter) for line in lines) if sum(map(_is_value, row)) > 1]


def _score(lines: list[str], delimiter: str) -> float:
    """How many lines the delimiter splits into equally long rows of numbers."""
    rows = _rows_of_numbers(lines, delimiter)
    shares: dict[int, float] = {}
    for row in rows:
        filled = [cell for cell in row if cell.lower() not in BLANKS]
        shares[len(row)] = shares.get(len(row), 0) + sum(map(_is_value, filled)) / len(filled)
    return max(shares.values(), default=0)


def _split_header(line: str, delimiter: str, row: list[str]) -> list[str]:
    if delimiter != " ":
        return _split(line, delimiter)
    # Names may hold spaces: before a unit in brackets, or when wider gaps part the columns.
    attempts = [_split(re.sub(r"(?<=\w) +(?=[\[(])", "", line), " "), re.split(r"\s{2,}|\t", line.strip())]
    attempts += [_split(line, " "), _NAME_WITH_UNIT.findall(line) if line.rstrip().endswith((")", "]")) else []]
    attempts += [_spread_over_stamps(names, row) for names in attempts]
    return next((cells for cells in attempts if len(cells) == len(row)), attempts[0])


def _spread_over_stamps(names: list[str], row: list[str]) -> list[str]:
    """A date, its time of day and its zone may stand under one name. The later cells get empty ones."""
    names = list(names)
    for position in range(1, len(row)):
        before, cell = row[position - 1 : position + 1]
        is_dated = cell not in ("AM", "PM") or DATE.fullmatch(row[position - 2])  # nothing else reads those two
        joined = DATE.fullmatch(before) and CLOCK.fullmatch(cell) or CLOCK.fullmatch(before) and ZONE.fullmatch(cell)
        if joined and is_dated and position <= len(names) < len(row):
            names.insert(position, "")
    return names


def _headers(lines: list[str], delimiter: str, row: list[str]) -> list[list[str]]:
    headers, width = [], len(row)
    for line in reversed(lines):
        if _DESCRIBED_COLUMN.match(line):
            continue
        comment = _COMMENT.match(line)
        line = _LABEL.sub("", line[comment.end() :]) if comment else line
        # A header may be spaced, whatever parts the data.
        for between in (delimiter, " ") if comment or delimiter not in line else (delimiter,):
            cells = _split_header(line, between, row)
            if any(cells) and len(cells) >= width and not any(cells[width:]):
                headers.append(cells[:width])
                break
    return headers


def _descriptions(lines: list[str], width: int, pattern: re.Pattern[str]) -> list[str]:
    described = {int(match[1]): match[2].strip() for line in lines if (match := pattern.match(line))}
    return [described[number] for number in sorted(described)] if len(described) == width else []
