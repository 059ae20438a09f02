"""Where an analysis's files are, and what there is to say about them."""

import os.path
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skyrecal.io.validation import Strict


@dataclass(frozen=True)
class Sources:
    folder: Path
    warnings: list[str] = field(default_factory=list)  # real suspicions
    notes: list[str] = field(default_factory=list)  # routine facts
    map_units: dict[tuple[str, float], str] = field(default_factory=dict)  # as read, by file and frequency

    def path(self, written: str) -> Path:
        return self.folder / os.path.expanduser(written)  # noqa: PTH111 (pathlib raises for an unknown user)


def named_files(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each path in some dumped settings, as written, after the key of the block that names it."""
    if isinstance(value, list):
        for position, entry in enumerate(value):
            yield from named_files(entry, f"{key}[{position}]")
    elif isinstance(value, dict) and not key.endswith(".columns"):
        if value.get("file"):
            yield key, value["file"]
        for name, entry in value.items():
            yield from named_files(entry, f"{key}.{name}" if key else name)


def paths_named(settings: Strict, source: Path) -> list[Path]:
    """By the settings of the file `source`. They are not opened."""
    named = named_files(settings.model_dump(mode="json"))
    return list(dict.fromkeys(Sources(source.parent).path(written) for _, written in named))
