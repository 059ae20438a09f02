"""A fit's output folder: who may write in it, and how new results replace old ones.

The fit's own state is in a hidden subfolder: the lock, the checkpoints, results that are still being
written, and the list of files that the last fit wrote.
"""

import errno
import fcntl
import logging
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from skyrecal.errors import InputError
from skyrecal.io.atomic import atomic_path

STATE = ".skyrecal"
SUMMARY = "summary.json"

logger = logging.getLogger(__name__)


def checkpoint_folder(out: Path) -> Path:
    return out / STATE / "checkpoints"


def check_replaceable(out: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that would destroy an input or could not be put in place."""
    protected = {path.resolve() for path in inputs}
    for path in (out / name for name in names):
        if path.resolve() in protected:
            raise InputError(f"{path}: is an input, and this fit would overwrite it. Choose another --out.")
        if path.is_dir():
            raise InputError(f"{path}: is a folder, where the fit writes a file. Choose another --out.")


@contextmanager
def claimed(out: Path, *, shared: bool = False) -> Iterator[None]:
    """Hold the folder, alone or with other `shared` holders. The system frees it if the process dies."""
    try:
        (out / STATE).mkdir(parents=True, exist_ok=True)
        lock = (out / STATE / "lock").open("a+")
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"{out}: cannot be used as the output folder: {error.strerror}.") from error
    with lock:
        try:
            fcntl.flock(lock, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{out}: another fit is already running in this folder. Wait for it, or choose another --out."
            ) from None
        except OSError:  # some cluster file systems have no locks
            logger.warning("%s cannot be locked: take care to run only one fit in it at a time.", out)
        yield


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the last fit's only once all of them are written."""
    staging = out / STATE / "staging"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        yield staging
        with _signals_deferred():
            _publish(staging, out)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def published(out: Path) -> set[Path]:
    """The files that the last staged results left in the folder."""
    manifest = out / STATE / "outputs.txt"
    listed = manifest.read_text(encoding="utf-8", errors="replace").splitlines() if manifest.exists() else []
    return {name for name in map(Path, listed) if not name.is_absolute() and ".." not in name.parts}


def _publish(staging: Path, out: Path) -> None:
    manifest = out / STATE / "outputs.txt"
    new = {path.relative_to(staging) for path in staging.rglob("*") if path.is_file()}
    old = published(out)

    # All that needs space on the disk comes before the first change to the results.
    _write_names(staging / manifest.name, new)
    _write_names(manifest, old | new)
    for name in new:
        (out / name).parent.mkdir(exist_ok=True)

    for name in sorted(new, key=lambda name: name.name == SUMMARY):  # the summary marks the end
        shutil.move(staging / name, out / name)
    for name in old - new:
        with suppress(OSError):
            (out / name).unlink()
            (out / name).parent.rmdir()  # only if that emptied it
    (staging / manifest.name).replace(manifest)


def _write_names(path: Path, names: set[Path]) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text("".join(f"{name}\n" for name in sorted(names)), encoding="utf-8")


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Let Ctrl-C or a scheduler's SIGTERM wait, so that it cannot leave a mix of two fits' files."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in caught:
            signal.raise_signal(pending)
