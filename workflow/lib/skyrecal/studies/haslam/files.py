"""The example's files: finding them in the user's folder, and fetching those that are missing."""

import hashlib
from collections.abc import Iterator, Mapping
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import quote
from urllib.request import urlopen

from skyrecal.errors import InputError
from skyrecal.io.atomic import atomic_path

Manifest = Mapping[str, Mapping[str, Any]]
_CONFIG_KEYS = ("data", "target", "mirror")
_MAX_BYTES = 50_000_000  # the largest file has 3 MB


def data_folder(config: Mapping[str, Any], *, must_exist: bool = True) -> Path:
    if unknown := set(config) - set(_CONFIG_KEYS):
        raise InputError(f"config: unknown key {', '.join(sorted(unknown))}; the keys are {', '.join(_CONFIG_KEYS)}")
    folder = Path(str(config.get("data", ""))).expanduser()
    if not config.get("data") or (not folder.is_dir() and (must_exist or folder.exists())):
        raise InputError("data: name the folder that holds the files, as in `--config data=FOLDER`")
    return folder


def find(folder: Path, name: str) -> Path | None:
    """The file of that name in or below the folder."""
    matches = [Path(name)] if Path(name).is_absolute() else sorted(folder.rglob(name))
    if len(matches) > 1:
        raise InputError(f"data: {folder} holds {len(matches)} files named {name}, and must hold one")
    return matches[0].absolute() if matches and matches[0].is_file() else None


def _is_listed(content: bytes, entry: Mapping[str, Any]) -> bool:
    return hashlib.sha256(content).hexdigest() == entry["sha256"]


def altered(folder: Path, manifest: Manifest) -> list[str]:
    """The files that are at hand, but are not those of the manifest."""
    found = {name: find(folder, name) for name in manifest}
    return [name for name, path in found.items() if path and not _is_listed(path.read_bytes(), manifest[name])]


def download(folder: Path, manifest: Manifest, mirror: str | None = None) -> Iterator[tuple[bool, str]]:
    """For each missing file: whether its download failed, and what to tell the user. Nothing is overwritten."""
    for name, entry in manifest.items():
        if find(folder, name) or find(folder, entry.get("stands_in_for", name)):
            continue
        if not (url := f"{mirror.rstrip('/')}/{quote(name)}" if mirror else entry.get("url")):
            yield False, f"{name}: has no known address, so fetch it yourself. It is: {entry['credit']}"
            continue
        try:
            with urlopen(url, timeout=60) as response:
                content = response.read(_MAX_BYTES)
        except (OSError, HTTPException, ValueError) as error:
            yield True, f"{name}: could not be fetched from {url} ({error})"
            continue
        if _is_listed(content, entry):
            with atomic_path(folder / name) as temporary:
                temporary.write_bytes(content)
            yield False, f"{name}: fetched from {url}"
        else:
            yield True, f"{name}: what came from {url} has another checksum, and was not kept"
