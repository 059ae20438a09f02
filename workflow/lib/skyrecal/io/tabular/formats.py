"""What a file holds, in one form whatever its format, and which format that is."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from skyrecal.errors import InputError
from skyrecal.io.text import read_bytes

_SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3": "hdf5",
    b"\x93NUMPY": "numpy",
    b"\xd0\xcf\x11\xe0": "spreadsheet",
    b"PAR1": "parquet",
}
_UNREAD = {b"CDF\x01": "NetCDF 3", b"CDF\x02": "NetCDF 3", b"MATLAB 5": "MATLAB", b"#ASDF": "ASDF", b"ARROW1": "Arrow"}
# Astropy's names for the text formats that declare themselves. Its guessing is never used: it misreads silently.
_DECLARATIONS = {
    "ascii.ecsv": r"\A\s*# %ECSV",
    "votable": r"\A\s*<(?s:.*?)VOTABLE\b",
    "ascii.tdat": r"^<HEADER>",
    "ascii.html": r"\A\s*<(?s:.*?)(?i:table)\b",
    "ascii.cds": r"^Byte-by-byte Description",
    "ascii.aastex": r"^\\begin\{deluxetable",
    "ascii.latex": r"^ *\\begin\{tabular",
    "ascii.daophot": r"^#N .*\n#U ",
    "ascii.qdp": r"^(?i:READ [ST]ERR)",
    "ascii.ipac": r"^\|.*\| *\n\|[ -]*(?:[drfilc]|double|real|float|int|long|char|date)[ -]*\|.*\n(?:\|.*\n){0,2}[^|]",
    "json": r'\A\s*(?:\[\s*)?\{\s*"',
}
_HEAD_CHARACTERS = 100_000
SEVERAL_DAYS = "mean of several days"  # describes times that cannot place the Sun


@dataclass(frozen=True)
class StoredColumn:
    name: str
    values: NDArray[Any]  # of any shape: floats with NaN for blanks, or text
    unit: str = ""
    description: str = ""


@dataclass(frozen=True)
class StoredTable:
    """One extension, sheet or group of a file."""

    name: str
    columns: list[StoredColumn] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # its header, as lines of `key = value`
    by_row: bool = True  # whether the first axis of every column is the same one
    text: str | None = None  # in place of columns, where cells have no types: tab-separated lines
    doubts: list[str] = field(default_factory=list)


def binary_format(path: Path) -> str | None:
    """By the first bytes, since names mislead."""
    head = read_bytes(path, 64)
    if head.startswith(b"PK\x03\x04"):  # an archive starts with its first member's name, whose length comes before it
        return "numpy" if b".npy" in read_bytes(path, 30 + int.from_bytes(head[26:28], "little")) else "spreadsheet"
    for start, kind in _UNREAD.items():
        if head.startswith(start):
            raise InputError(f"{path}: is in the {kind} format, which is not read; save it as CSV, FITS or HDF5")
    return next((kind for start, kind in _SIGNATURES.items() if head.startswith(start)), None)


def text_format(path: Path, text: str) -> str | None:
    """None for a table with nothing to declare, which `layout` takes apart."""
    head = text[:_HEAD_CHARACTERS]
    declared = next((kind for kind, sign in _DECLARATIONS.items() if re.search(sign, head, re.MULTILINE)), None)
    return declared or ("ascii.cds" if cds_readme(path) else None)


def cds_readme(path: Path) -> Path | None:
    """CDS describes a catalogue's tables in one file beside them."""
    readme = path.with_name("ReadMe")
    try:
        if not readme.is_file():
            return None
        with readme.open(errors="replace") as file:
            listed = re.findall(r"^Byte-by-byte Description of file:(.*)", file.read(10 * _HEAD_CHARACTERS), re.M)
    except OSError:
        return None
    return readme if any(path.match(name) for name in re.findall(r"[\w*?-][\w*?.-]*", " ".join(listed))) else None
