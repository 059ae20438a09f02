"""Writing a file so that a reader, a kill or a full disk never meets half of it."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryFile

from skyrecal.errors import InputError
from skyrecal.io.switch import NO_ROOM


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield an unused path beside `path`, with its suffix, that replaces `path` if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _partial(path, secrets.token_hex(4))
    try:
        yield temporary
        # Without this, a crash of the machine could leave the new name on an empty file.
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


@contextmanager
def through_memory(path: Path, content: BytesIO) -> Iterator[BytesIO]:
    """HDF5 can crash when the disk fills under it, so it writes to memory, and Python to the disk."""
    yield content
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.getbuffer())


def prepare_output(path: Path) -> None:
    """Refuse a file that cannot be written, and remove the parts of it that killed runs left."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
        for leftover in path.parent.glob(_partial(Path(glob.escape(path.name)), "[0-9a-f]" * 8).name):
            leftover.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
        raise InputError(f"{path}: cannot be written in {path.parent}: {error.strerror}.") from error


def _partial(path: Path, token: str) -> Path:
    return path.with_name(f".{path.stem}.{token}.partial{path.suffix}")
