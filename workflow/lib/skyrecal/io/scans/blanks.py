"""The samples of a drift scan that the file marks as bad, by a flag or by a fill value."""

import re

import numpy as np

from skyrecal.arrays import Bools
from skyrecal.io.numbers import BLANKS, parse_number
from skyrecal.io.scans.scan import Scan
from skyrecal.io.tabular.columns import Column

_HUGE = 1e15  # NumPy fills with 1e20, HEALPix with -1.6375e30 and netCDF with 9.97e36
_SENTINELS = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-?3276[78]|65535|-?214748364[78]|-?100000+")
_NO = {"false", "f", "no", "n", "none"}
_SWITCHES = ({"0", "1"}, {"false", "true"}, {"f", "t"}, {"no", "yes"}, {"n", "y"}, {"good", "bad"}, {"ok", "bad"})
_GOOD, _BAD = {"ok", "good", "valid", "clean", "pass", "keep"}, {"bad", "rfi", "invalid", "fail", "flagged", "reject"}


def without_fills(scan: Scan, column: Column, *, zero_may_be_a_fill: bool = False) -> Column:
    """Blank what is huge, what the header names, and values such as -999 that are unlike all the others."""
    values = column.plain_numbers()
    stated = [value for value in scan.header.fill_values if value or zero_may_be_a_fill]
    finite = np.isfinite(values)
    blank = finite & ((np.abs(values) > _HUGE) | np.isin(values, [*stated, -32768]))
    distinct = np.unique(values[finite & ~blank])
    round_ones = distinct[(np.abs(distinct) >= 99) & (np.abs(distinct - np.rint(distinct)) < 0.11)]
    suspects = [value for value in round_ones if _SENTINELS.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}")]
    others = distinct[~np.isin(distinct, suspects)]
    for value in suspects if len(others) else ():
        beyond = value < 0 < others[0] or abs(value) > 1.5 * np.abs(others).max()
        if beyond or (np.sum(values == value) > 2 and len(others) > 0.9 * np.sum(finite & (values != value))):
            blank |= values == value
    if (named := np.unique(values[blank & (values != -32768)])).size:
        scan.note(f"in {column.title}, {', '.join(f'{value:g}' for value in named[:3])} is taken as a fill value.")
    return column.blanked(blank)


def unflagged(scan: Scan) -> dict[str, Bools]:
    """For each column that selects rows, the rows that pass it, under the fault of those that do not."""
    passes = {}
    if column := scan.get("weight"):
        passes["zero weight"] = column.numbers() > 0
    for column in scan.roles.get("count", ()):
        counts = np.array([parse_number(cell, ",") for cell in column.cells]) if column.cells else column.numbers()
        passes[f"0 in {column.title}"] = counts != 0
    for column in scan.roles.get("flag", ()):
        marked = _is_set(column, _GOOD)
        if re.search(r"(?i)(\b1|true)\W+(is |for |means )?(good|valid|ok|keep|use)", column.description):
            marked = ~marked
        elif 0.5 < marked.mean() < 1:
            scan.doubt(f"{column.title} flags most rows; if it marks the good ones, set `columns: {{valid: ...}}`.")
        passes[f"a flag in {column.title}"] = ~marked
    for column in scan.roles.get("valid", ()):
        passes[f"no mark in {column.title}"] = _is_set(column, _BAD)
    for column in scan.roles.get("mask", ()):
        marked = _is_set(column, _GOOD)
        if marked.any() and not marked.all():
            good = marked if marked.mean() > 0.5 else ~marked
            passes[f"the rarer value of {column.title}"] = good
            scan.doubt(
                f"{column.title} does not say which value is the flagged one, so the {np.sum(~good)} rows where it is "
                f"{'zero' if good is marked else 'not zero'} are left out; settle it with `columns: {{flag: ...}}` "
                "(0 is good), `columns: {valid: ...}` (0 is bad) or `ignore`."
            )
    return passes


def doubt_switches(scan: Scan, keep: Bools) -> None:
    """A flag can have any name, but a column of yes and no gives itself away."""
    for column in scan.unused:
        cells = column.cells or np.unique(column.values)[:4].tolist()
        words = {str(cell).lower().removesuffix(".0") for cell in set(cells)} - BLANKS
        if words in _SWITCHES and (column.values.size != len(keep) or np.ptp(_is_set(column, _GOOD)[keep].astype(int))):
            scan.doubt(
                f"{column.title} is not used, but looks like a flag; give it as `columns: {{flag: ...}}` (0 is good) "
                "or `columns: {valid: ...}` (0 is bad), or name it in `ignore`."
            )


def _is_set(column: Column, unset_words: set[str]) -> Bools:
    if not column.cells:
        return np.nan_to_num(column.numbers()) != 0
    unset = BLANKS | _NO | unset_words
    marks = {cell: cell.lower() not in unset and parse_number(cell, ",") != 0 for cell in set(column.cells)}
    return np.array([marks[cell] for cell in column.cells], dtype=bool)
