"""The one place where the bytes of a text file become a string."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from charset_normalizer import from_bytes
from xopen import xopen

from skyrecal.errors import InputError

# By preference. A table has too few words to tell more code pages apart, and its numbers are the same in all of them.
_ENCODINGS = {"ascii": 0, "utf_8": 0, "cp1252": 1, "latin_1": 2} | dict.fromkeys(
    ("utf_16", "utf_16_le", "utf_16_be", "utf_32"), 3
)


def require_file(path: Path) -> None:
    """Refuse a path that is not a readable regular file."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """Open a plain or compressed file. xopen is not shown the name, which it would believe over the content."""
    with (
        path.open("rb") as file,
        open(file.fileno(), "rb", closefd=False) as nameless,
        xopen(nameless, "rb", threads=0) as stream,
    ):
        yield stream


def read_bytes(path: Path, count: int) -> bytes:
    """The first bytes of a plain or compressed file."""
    require_file(path)
    try:
        with unpacked(path) as stream:
            return stream.read(count)
    except Exception as error:  # each decompressor has errors of its own
        raise InputError(f"{path}: cannot be read: {error}") from error


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a plain or compressed file, in any usual encoding, with every line ending in a newline."""
    content = read_bytes(path, max_bytes + 1)
    if len(content) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // 2**20} MiB")
    if content.startswith(b"\x80"):
        raise InputError(f"{path}: is a pickle, which is never loaded; save it as text")
    # By default it gives up on text that looks like no language, as numbers and symbols do.
    readings = from_bytes(content, cp_isolation=list(_ENCODINGS), threshold=math.inf, preemptive_behaviour=False)
    # Its own first choice garbles symbols in UTF-8, and takes some Windows text for UTF-16.
    text = str(min(readings, key=lambda own: ("\0" in str(own).rstrip("\0"), _ENCODINGS[own.encoding])))
    text = text.rstrip("\x00\x1a").replace("\ufeff", "").replace("\u00a0", " ")
    if "\x00" in text:
        raise InputError(f"{path}: is cut short, or is in a format that is not read; save it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n")
