"""Where an analysis's files are, and what there is to say about them."""

import os.path
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from skyrecal.errors import InputError


@dataclass(frozen=True)
class Sources:
    folder: Path
    warnings: list[str] = field(default_factory=list)  # real suspicions
    notes: list[str] = field(default_factory=list)  # routine facts
    map_units: dict[tuple[str, float], str] = field(default_factory=dict)  # as read, by file and frequency

    def path(self, written: str) -> Path:
        return self.folder / os.path.expanduser(written)  # noqa: PTH111 (pathlib raises for an unknown user)


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put the key at the start of any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
