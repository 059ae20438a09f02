"""Which files of a folder are a command's results. Each command lists its own, and all others are the user's."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from skyrecal.io.atomic import write_text

STATE = ".skyrecal"

Command = Literal["fit", "predict", "draw", "check", "forecast", "simulate"]


@dataclass(frozen=True)
class Listing:
    fit_id: int | None  # None if the results had no list
    checksums: dict[Path, str | None]  # by name within the folder; likewise


def twelve_digits(digest: str) -> int:
    """A `fit_id`. Digits alone keep a table of numbers readable as one."""
    return 10**11 + int(digest, 16) % (9 * 10**11)


def listing_name(command: Command) -> Path:
    return Path(STATE, f"{command}.json")


def write_listing(folder: Path, command: Command, listing: Listing) -> None:
    checksums = {name.as_posix(): value for name, value in sorted(listing.checksums.items())}
    text = json.dumps({"fit_id": listing.fit_id, "sha256": checksums}, indent=1)
    write_text(folder / listing_name(command), text + "\n")


def read_listing(folder: Path, command: Command) -> Listing | None:
    """Nothing if it is missing or damaged."""
    try:
        stored = json.loads((folder / listing_name(command)).read_text(encoding="utf-8"))
        return Listing(stored["fit_id"], {Path(name): value for name, value in stored["sha256"].items()})
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return None
