"""Numbers and angles as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","]

BLANKS = frozenset(
    ["", "nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "-", "--", "---", ".", "...", "?"]
    + ["\u2013", "\u2014", "\\n", "#value!", "#div/0!", "#num!", "#ref!"]
)
_TO_ASCII = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2032\u2019\u2033\u00ba", "--   ''\"\u00b0")
_TO_ASCII |= {code + 0xFEE0: code for code in b"+,-.0123456789"}  # full-width forms
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?){_PART} *(h|hr|hours?|deg|d|\u00b0|:) *(?:{_PART} *(?:min|m|'|:)? *(?:{_PART} *(?:s|\"|'')?)?)?"
)
_SPACED_SEXAGESIMAL = re.compile(r"[-+]?\d{1,3} [0-5]\d [0-5]\d([.,]\d+)?")  # as catalogues print it


def parse_number(text: str, mark: DecimalMark = ".") -> float | None:
    """The value of one cell, with or without thousands separators; None if it is not a number."""
    text = text.translate(_TO_ASCII).strip().removeprefix("'")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(r"[, ']" if mark == "." else r"[. ']", "", text)
    try:
        return float(text.replace(mark, ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        return None


def could_be_thousands(text: str) -> bool:
    """Whether the one point or comma in `text` could equally be a decimal mark or a separator."""
    return bool(_COULD_BE_THOUSANDS.fullmatch(text))


def decimal_marks(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that some cell shows beyond doubt."""
    marks: set[DecimalMark] = set()
    for cell in cells:
        mark: DecimalMark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark in marks or cell.count(mark) != 1 or could_be_thousands(cell):
            continue
        if parse_number(cell, mark) is not None:
            marks.add(mark)
    return marks


def parse_sexagesimal(text: str) -> tuple[float, Literal["h", "deg"] | None] | None:
    """The value of `0h12m`, `42d26m`, `-26:42:00` or `23 23 24`, and its unit if it shows one; else None."""
    text = text.translate(_TO_ASCII).strip().lower()
    match = _SEXAGESIMAL.fullmatch(text.replace(" ", ":") if _SPACED_SEXAGESIMAL.fullmatch(text) else text)
    if not match:
        return None
    sign, whole, marker, *parts = match.groups()
    first, minutes, seconds = (float((part or "0").replace(",", ".")) for part in (whole, *parts))
    if minutes > 60 or seconds > 60:  # 60 itself comes from rounding
        return None
    value = (first + minutes / 60 + seconds / 3600) * (-1 if sign == "-" else 1)
    return value, None if marker == ":" else "h" if marker.startswith("h") else "deg"


def is_numeric(text: str) -> bool:
    """Whether a cell holds a number or an angle in any accepted form."""
    if text.lower() in BLANKS:
        return False
    if text.replace(".", "", 1).isdecimal():  # most cells, and much quicker
        return True
    return parse_number(text) is not None or parse_number(text, ",") is not None or bool(parse_sexagesimal(text))
