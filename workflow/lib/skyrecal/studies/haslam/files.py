"""The example's files: its recipe, and the published data in the user's folder."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from skyrecal.errors import InputError
from skyrecal.fingerprint import checksum
from skyrecal.io.yaml_files import read_yaml

Settings = dict[str, Any]
Manifest = Mapping[str, Mapping[str, Any]]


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
        """All of it that decides the sky, but for the files' contents."""
        return {"analysis": self.analysis, "derived": self.derived}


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


def known_checksums(entry: Mapping[str, Any]) -> set[str]:
    """A publisher's file may differ from our copy in its line ends."""
    return {entry["sha256"], entry.get("crlf_sha256", entry["sha256"])}


def altered(folder: Path, manifest: Manifest) -> list[str]:
    """The files that are at hand, but are not those of the manifest."""
    found = {name: find(folder, name) for name in manifest}
    return [name for name, path in found.items() if path and checksum(path) not in known_checksums(manifest[name])]
