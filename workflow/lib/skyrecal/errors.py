"""The errors and the warnings that users see."""

import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and, where there is one, the remedy."""


def print_warnings(warnings: Iterable[str]) -> None:
    sys.stdout.flush()  # so that in a log they follow what they are about
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {warning}", file=sys.stderr)


@contextmanager
def concerning(subject: str | Path) -> Iterator[None]:
    """Put a file's name or a key at the start of any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {str(error).removeprefix(f'{subject}: ')}") from error.__cause__


@contextmanager
def library_reading(kind: str) -> Iterator[None]:
    """Libraries raise anything at a damaged file, and warn of one that only bends their standard."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # The rest is advice on the library's own arguments.
        cause = " ".join(str(error).split()).partition(". ")[0].partition(", this file")[0]
        raise InputError(f"is not {kind}, or is damaged or cut short ({cause[:200]})") from error


def require_within(count: int, limit: int, things: str, way_on: str = "") -> None:
    if count > limit:
        raise InputError(f"has {count:,} {things}, above the limit of {limit:,}{way_on}")


def import_optional(module: str, kind: str) -> ModuleType:
    """A library of the extra `formats`, for a `kind` of file such as "a UVBeam file"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"is {kind}, which needs {module.partition('.')[0]} ({error}); "
            "install it with: pip install 'skyrecal[formats]'"
        ) from None


def listing(items: Iterable[object]) -> str:
    texts = [str(item)[:40] for item in items]
    return ", ".join(texts[:12]) + ", ..." * (len(texts) > 12)
