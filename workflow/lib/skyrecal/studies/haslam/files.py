"""The example's files: finding them in the user's folder, and fetching those that are missing."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import quote
from urllib.request import urlopen

from skyrecal.errors import InputError
from skyrecal.io.atomic import atomic_path
from skyrecal.io.yaml_files import read_yaml

Settings = dict[str, Any]
Manifest = Mapping[str, Mapping[str, Any]]
_MAX_BYTES = 50_000_000  # the largest file has 7 MB


@dataclass(frozen=True)
class Recipe:
    """What examples/haslam says, each part from the YAML file of its name."""

    analysis: Settings
    variants: Settings
    data: Manifest
    derived: dict[str, Settings]

    @classmethod
    def read(cls, folder: Path) -> "Recipe":
        return cls(*(read_yaml(folder / f"{part.name}.yaml") for part in fields(cls)))

    @property
    def settings(self) -> Settings:
        """All of it that decides the pooled sky, but for the files' contents."""
        pooling = {key: self.variants[key] for key in ("models", "draws")}
        return {"analysis": self.analysis, "derived": self.derived} | pooling


def data_folder(data: str | None, *, must_exist: bool = True) -> Path:
    folder = Path(data or "").expanduser()
    if not data or (not folder.is_dir() and (must_exist or folder.exists())):
        raise InputError("data: name the folder that holds the files, as in `--config data=FOLDER`")
    return folder


def find(folder: Path, name: str) -> Path | None:
    """The file of that name in or below the folder."""
    matches = [Path(name)] if Path(name).is_absolute() else sorted(folder.rglob(name))
    if len(matches) > 1:
        raise InputError(f"data: {folder} holds {len(matches)} files named {name}, and must hold one")
    return matches[0].absolute() if matches and matches[0].is_file() else None


def checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def altered(folder: Path, manifest: Manifest) -> list[str]:
    """The files that are at hand, but are not those of the manifest."""
    found = {name: find(folder, name) for name in manifest}
    return [name for name, path in found.items() if path and checksum(path) != manifest[name]["sha256"]]


def fetch(path: Path, entry: Mapping[str, Any], mirror: str | None = None) -> str:
    """It is kept only if its checksum is right. Returns what to tell the user."""
    url = f"{mirror.rstrip('/')}/{quote(path.name)}" if mirror else entry["url"]
    try:
        with urlopen(url, timeout=60) as response:
            content = response.read(_MAX_BYTES)
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"{path.name}: could not be fetched from {url} ({error})") from None
    if hashlib.sha256(content).hexdigest() != entry["sha256"]:
        raise InputError(f"{path.name}: what came from {url} has another checksum, and was not kept")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
    return f"{path.name}: fetched from {url}"


def download(folder: Path, manifest: Manifest, mirror: str | None = None) -> Iterator[tuple[bool, str]]:
    """For each missing file: whether its download failed, and what to tell the user. Nothing is overwritten."""
    for name, entry in manifest.items():
        if find(folder, name) or "stands_in_for" in entry:
            continue
        if not (mirror or "url" in entry):
            yield False, f"{name}: has no known address, so fetch it yourself. It is: {entry['credit']}"
            continue
        try:
            yield False, fetch(folder / name, entry, mirror)
        except InputError as error:
            yield True, str(error)
