"""The refusals that all readers share. A message leaves out the file's name, which `about` puts before it."""

import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from skyrecal.errors import InputError


@contextmanager
def about(path: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error.__cause__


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
