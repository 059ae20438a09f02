"""Which format a table is in, by its content, since names mislead."""

import re
from pathlib import Path

from skyrecal.io.text import read_bytes, read_text
from skyrecal.limits import MAX_TABLE_BYTES

_SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3": "hdf5",
    b"\x93NUMPY": "numpy",
    b"\xd0\xcf\x11\xe0": "spreadsheet",
    b"PAR1": "parquet",
}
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


def binary_format(path: Path) -> str | None:
    head = read_bytes(path, 64)
    if head.startswith(b"PK\x03\x04"):  # an archive starts with its first member's name, whose length comes before it
        return "numpy" if b".npy" in read_bytes(path, 30 + int.from_bytes(head[26:28], "little")) else "spreadsheet"
    return next((kind for start, kind in _SIGNATURES.items() if head.startswith(start)), None)


def text_format(path: Path, text: str) -> str | None:
    """None for a table with nothing to declare, which `layout` takes apart."""
    head = text[:_HEAD_CHARACTERS]
    declared = next((kind for kind, sign in _DECLARATIONS.items() if re.search(sign, head, re.MULTILINE)), None)
    return declared or ("ascii.cds" if cds_readme(path) else None)


def cds_readme(path: Path) -> Path | None:
    """CDS describes a catalogue's tables in one file beside them."""
    readme = path.with_name("ReadMe")
    description = read_text(readme, MAX_TABLE_BYTES) if readme.is_file() else ""
    listed = " ".join(re.findall(r"(?m)^Byte-by-byte Description of file:(.*)", description))
    return readme if any(path.match(name) for name in re.findall(r"[\w*?-][\w*?.-]*", listed)) else None
