"""Content hashes of this package's code, so that checkpoints and workflow jobs notice an edit."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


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
        digest.update(hashlib.sha256(path.read_bytes()).digest())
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
