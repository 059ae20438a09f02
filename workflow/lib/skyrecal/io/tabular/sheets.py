"""The one sheet of a file that is wanted, whether it is plain text or was read by a library."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from skyrecal.errors import InputError, listing, require_within
from skyrecal.io.tabular.capped import read_capped
from skyrecal.io.tabular.columns import Sheet
from skyrecal.io.tabular.formats import binary_format, text_format
from skyrecal.io.tabular.headers import Choices, named_sheet
from skyrecal.io.tabular.layout import find_layout
from skyrecal.io.text import read_text
from skyrecal.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS


def stored_sheets(path: Path) -> list[Sheet]:
    """Plain text is one, and is not yet taken apart."""
    text = None if (kind := binary_format(path)) else read_text(path, MAX_TABLE_BYTES)
    kind = kind or text_format(path, text or "")
    return read_capped(path, kind) if kind else [Sheet(text=text)]


def choose_sheet(
    stored: list[Sheet],
    patterns: Mapping[str, str],
    chosen: Choices,
    max_rows: int,
    score: Callable[[Sheet], int],
    choice: str | int | None = None,
    axes: str | None = None,
) -> Sheet:
    """That of `choice`, which is the key `table`, or else the one with the best `score`."""
    names = listing(f"'{sheet.name}'" for sheet in stored)
    wanted = [n for n, sheet in enumerate(stored) if str(choice).strip("/").lower() == sheet.name.lower()]
    wanted = wanted or [n for n in range(len(stored)) if choice in (None, n)]
    sheets, asides = [], []
    for number, sheet in enumerate(stored):
        try:
            if sheet.text is not None:
                sheet = named_sheet(sheet.name, find_layout(sheet.text, max_rows), patterns, chosen, axes)
        except InputError as error:  # a sheet of notes is no fault
            if wanted == [number] or (number in wanted and "holds no table" not in str(error)):
                raise
            asides += (sheet.text or "").splitlines()
        else:
            sheets += [sheet] if number in wanted else []
    if not sheets:
        raise InputError("holds no table" if choice is None else f"holds no table `table: {choice}`; it has {names}")
    best, *others = sorted(sheets, key=score, reverse=True)
    if others and score(others[0]) == score(best):
        raise InputError(f"has several tables ({names}); save one alone or, for a scan, choose it with `table`")
    require_within(len(best.columns), MAX_TABLE_COLUMNS, "columns")
    if len(stored) > 1 and choice is None:
        best.notes.append(f"of its tables ({names}), only '{best.name}' is read.")
    best.asides.extend(asides)
    return replace(best, columns=[replace(column, position=n) for n, column in enumerate(best.columns)])
