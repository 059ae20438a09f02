"""Measuring a FITS file before Astropy opens it: one bad count in a header makes that loop until memory ends."""

import math
import re
from typing import IO

from astropy.io import fits

from skyrecal.errors import InputError

_BLOCK = 2880
_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
_MOST_HEADER_BLOCKS = 20_000  # in all the extensions together
_MOST_COUNT = 999  # of axes or columns, by the standard


def require_small_fits(stream: IO[bytes], max_bytes: int, max_hdus: int, way_on: str) -> None:
    """`stream` is unpacked, and `max_bytes` holds for each HDU. Other damage is left for Astropy to report."""
    blocks: list[bytes] = []
    hdus = 0
    for _ in range(_MOST_HEADER_BLOCKS):
        blocks.append(stream.read(_BLOCK))
        if len(blocks[-1]) < _BLOCK or not blocks[0].startswith((b"SIMPLE", b"XTENSION")):
            return
        if not _END.match(blocks[-1]):
            continue
        header, blocks, hdus = fits.Header.fromstring(b"".join(blocks)), [], hdus + 1
        for key in ("NAXIS", "ZNAXIS", "TFIELDS"):
            if not 0 <= header.get(key, 0) <= _MOST_COUNT:
                raise InputError(f"is damaged: its header has {key} = {header[key]}")
        stored = _size(header, "") + abs(header["BITPIX"]) // 8 * int(header.get("PCOUNT", 0))
        stored *= int(header.get("GCOUNT", 1))
        if not 0 <= stored <= max_bytes or _size(header, "Z") > max_bytes or hdus > max_hdus:
            raise InputError(f"passes the limit of {max_bytes / 2**30:g} GiB or {max_hdus} extensions{way_on}")
        stream.seek(stream.tell() + -(-stored // _BLOCK) * _BLOCK)
    raise InputError("is damaged: its headers do not end")


def _size(header: fits.Header, prefix: str) -> int:
    """In bytes. The cards of a compressed image start with Z."""
    lengths = [int(header[f"{prefix}NAXIS{axis + 1}"]) for axis in range(header.get(f"{prefix}NAXIS", 0))]
    return math.prod(lengths) * abs(int(header[f"{prefix}BITPIX"])) // 8 if lengths else 0
