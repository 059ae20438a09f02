"""Checkpoints on disk. A file is the SHA-256 of its payload, then the payload: a NumPy archive."""

import hashlib
import json
import logging
from io import BytesIO
from pathlib import Path
from threading import Lock
from urllib.parse import quote

import numpy as np

from skyrecal.arrays import Arrays
from skyrecal.io.atomic import atomic_path

DIGEST_BYTES = 32
ORIGIN = "__origin__"

logger = logging.getLogger(__name__)


class CheckpointFolder:
    """Keeps named sets of arrays, and gives back only those that are whole and of the same origin.

    `origin` maps each thing that the draws depend on, such as "settings", to its fingerprint. What the user
    should know is logged as it happens, and kept in `messages`.
    """

    def __init__(self, folder: Path, origin: dict[str, str]) -> None:
        self.folder = folder
        self.origin = origin
        self.messages: list[str] = []
        self._saved: set[str] = set()
        self._lock = Lock()

    def save(self, name: str, arrays: Arrays) -> None:
        payload = BytesIO()
        np.savez(payload, allow_pickle=False, **{**arrays, ORIGIN: np.array(json.dumps(self.origin))})
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(self._path(name)) as temporary, temporary.open("wb") as file:
            file.write(hashlib.sha256(payload.getbuffer()).digest())
            file.write(payload.getbuffer())
        self._saved.add(name)

    def load(self, name: str) -> Arrays | None:
        try:
            with self._path(name).open("rb") as file:
                digest, payload = file.read(DIGEST_BYTES), file.read()
        except FileNotFoundError:
            return None
        if hashlib.sha256(payload).digest() != digest:
            self._tell("A checkpoint was cut short or damaged, so it was not used.")
            return None
        with np.load(BytesIO(payload), allow_pickle=False) as archive:
            arrays = dict(archive)
        origin = json.loads(arrays.pop(ORIGIN).item())
        if changed := [part for part, value in self.origin.items() if origin.get(part) != value]:
            self._tell(f"A checkpoint was made from other {' and '.join(changed)}, so it was not used.")
            return None
        if name not in self._saved:
            self._tell("Resuming from the checkpoints of an earlier run.")
        return arrays

    def _path(self, name: str) -> Path:
        return self.folder / f"{quote(name, safe='')}.checkpoint"

    def _tell(self, message: str) -> None:
        with self._lock:
            if message not in self.messages:
                self.messages.append(message)
                logger.warning(message)
