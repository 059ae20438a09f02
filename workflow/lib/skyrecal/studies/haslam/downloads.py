"""Fetching the published files of the example's manifest."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

import pooch

from skyrecal.errors import InputError
from skyrecal.fingerprint import checksum
from skyrecal.io.atomic import atomic_path
from skyrecal.studies.haslam.files import Manifest, find, known_checksums

_RETRIES = 3

pooch.get_logger().setLevel("WARNING")  # it would tell of its temporary folder


def fetch(path: Path, entry: Mapping[str, Any], mirror: str | None = None) -> str:
    """Write the file, if its checksum is right. Returns what to tell the user."""
    url = f"{mirror.rstrip('/')}/{quote(path.name)}" if mirror else entry["url"]
    content = _content(path.name, url)
    # pooch checks against one checksum only, and an entry may have two.
    if hashlib.sha256(content).hexdigest() not in known_checksums(entry):
        raise InputError(f"{path.name}: what came from {url} has another checksum, and was not kept")
    if path.exists() and not content.startswith(path.read_bytes()):
        return f"{path.name}: is not the published file, nor a part of it, and stays. Move it away to fetch that."
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
    return f"{path.name}: fetched from {url}"


def _content(name: str, url: str) -> bytes:
    with TemporaryDirectory() as folder:
        source = pooch.create(folder, base_url="", registry={name: None}, urls={name: url}, retry_if_failed=_RETRIES)
        try:
            return Path(source.fetch(name, downloader=pooch.HTTPDownloader(timeout=60))).read_bytes()
        except (OSError, ValueError) as error:
            raise InputError(f"{name}: could not be fetched from {url} ({error})") from None


def download(folder: Path, manifest: Manifest, mirror: str | None = None) -> Iterator[tuple[bool, str]]:
    """For each file that is missing or differs: whether its download failed, and what to tell the user."""
    for name, entry in manifest.items():
        found = find(folder, name)
        if "stands_in_for" in entry or (found and checksum(found) in known_checksums(entry)):
            continue
        if not (mirror or "url" in entry):
            state = "has another checksum" if found else "is missing"
            yield False, f"{name}: {state}, and has no known address, so fetch it yourself. It is: {entry['credit']}"
            continue
        try:
            yield False, fetch(found or folder / name, entry, mirror)
        except InputError as error:
            yield True, str(error)
