"""The one place where the bytes of a text file become a string."""

import bz2
import codecs
import gzip
import lzma
import zlib
from pathlib import Path
from typing import IO, Any

from skyrecal.errors import InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BINARY_FORMATS = {
    b"SIMPLE  =": "a FITS file",
    b"PK\x03\x04": "a spreadsheet or ZIP archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x93NUMPY": "a NumPy file",
    b"\x89HDF": "an HDF5 file",
    b"\x80": "a pickle",
}


def require_file(path: Path) -> None:
    """Refuse a path that is not a readable regular file."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def unpacked(path: Path) -> IO[bytes]:
    """Open a plain or compressed file."""
    with path.open("rb") as file:
        head = file.read(8)
    return next((unpacker for start, unpacker in _UNPACKERS.items() if head.startswith(start)), open)(path, "rb")


def read_bytes(path: Path, count: int) -> bytes:
    """The first bytes of a plain or compressed file."""
    require_file(path)
    try:
        with unpacked(path) as stream:
            return stream.read(count)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a plain or compressed file, in any usual encoding, with every line ending in a newline."""
    content = read_bytes(path, max_bytes + 1)
    if len(content) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // 2**20} MiB")
    for start, kind in _BINARY_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{path}: is {kind}, where a text file is needed")
    try:
        text = _decode(content)
    except UnicodeError as error:
        raise InputError(f"{path}: is cut short or is not text ({error})") from error
    text = text.rstrip("\x00\x1a").replace("\ufeff", "").replace("\u00a0", " ")
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page, so a wrong guess can only garble a name.
        return content.decode("cp1252", errors="replace")
