"""What identifies the code and the files behind a result, so that checkpoints and workflow jobs notice a change."""

import ast
import hashlib
import platform
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
_FITTING = ("skyrecal", "numpy", "scipy", "healpy", "ducc0", "astropy", "emcee", "pandas", "xarray")


def code_hash(*names: str) -> str:
    """Hash these modules or packages, the data files that they name, and all they import from skyrecal.

    Names are dotted, with or without the leading "skyrecal.". Nothing is imported.
    """
    pending = [path for name in names for path in _sources(name)]
    seen: set[Path] = set()
    while pending:
        path = pending.pop()
        if path not in seen:
            seen.add(path)
            if path.suffix == ".py":
                pending.extend(_dependencies(path))
    digest = hashlib.sha256()
    for path in sorted(seen):
        digest.update(path.relative_to(PACKAGE).as_posix().encode())
        digest.update(checksum(path).encode())
    return digest.hexdigest()[:16]


def _module_file(name: str) -> Path | None:
    top, *parts = name.split(".")
    if top != "skyrecal":
        return None
    base = PACKAGE.joinpath(*parts)
    return next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)


def _sources(name: str) -> list[Path]:
    path = _module_file(name) or _module_file(f"skyrecal.{name}")
    if path is None:
        raise ValueError(f"skyrecal has no module {name!r}")
    return list(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]


@cache
def _dependencies(path: Path) -> tuple[Path, ...]:
    source = path.read_text(encoding="utf-8")
    data = [file for file in path.parent.iterdir() if file.is_file() and file.suffix != ".py" and file.name in source]
    return (*data, *filter(None, _imported_files(source)))


def _imported_files(source: str) -> Iterator[Path | None]:
    """Imports within the package are absolute: ruff's TID252 sees to that."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (_module_file(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield _module_file(f"{node.module}.{alias.name}") or _module_file(str(node.module))


@cache
def skyrecal_version() -> str:
    return package_versions().get("skyrecal", "(not installed)")


def package_versions(*others: str) -> dict[str, str]:
    """Of Python, of what a fit uses, and of the other packages named."""
    versions = {"python": platform.python_version()}
    for name in (*_FITTING, *others):
        with suppress(PackageNotFoundError):  # a conda job finds skyrecal on its path, not installed
            versions[name] = version(name)
    return versions


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
