"""A command's output folder: who may write in it, and how new results replace old ones.

Our own state is in a hidden subfolder: the lock, a fit's checkpoints, results that are still being written, and
each command's list of its results. Different commands can thus share a folder.
"""

import fcntl
import logging
import os
import shutil
import signal
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.analysis.migration import open_listing
from skyrecal.analysis.ownership import STATE, Command, Listing, listing_name, write_listing
from skyrecal.analysis.progress import progress_display
from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.fingerprint import checksum
from skyrecal.io import switch
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.tables import write_csv
from skyrecal.progress import Progress
from skyrecal.sky.frames import Frame

_OF_A_FIT: tuple[Command, ...] = ("fit", "check", "predict", "draw")

logger = logging.getLogger(__name__)
KELVIN = dict.fromkeys(("TEMPERATURE", "SIGMA", "OFFSET", "OFFSET_SIGMA", "ZERO", "ZERO_SIGMA", "COVARIANCE"), "K")


def checkpoint_folder(out: Path) -> Path:
    return out / STATE / "checkpoints"


@contextmanager
def claimed(out: Path, *, shared: bool = False) -> Iterator[None]:
    """Hold the folder, alone or with other `shared` holders. The system frees it if the process dies."""
    try:
        (out / STATE).mkdir(parents=True, exist_ok=True)
        lock = (out / STATE / "lock").open("a+")
    except OSError as error:
        if error.errno in switch.NO_ROOM:
            raise
        raise InputError(f"{out}: cannot be used as the output folder: {error.strerror}.") from error
    with lock:
        try:
            fcntl.flock(lock, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{out}: another fit is already running in this folder, or another command is writing in it. "
                "Wait for it, or choose another --out."
            ) from None
        except OSError:  # some cluster file systems have no locks
            logger.warning("%s cannot be locked: take care to run only one command in it at a time.", out)
        try:
            yield
        finally:
            if not shared and [path.name for path in (out / STATE).glob("*")] == ["lock"]:
                shutil.rmtree(out / STATE, ignore_errors=True)


@contextmanager
def staged(
    out: Path,
    command: Command,
    fit_id: int,
    *,
    names: Iterable[str] = (),
    inputs: Collection[Path] = (),
    keep: Callable[[Path], bool] | None = None,
) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the command's earlier results once all are written.

    `out` must be `claimed`. Those `names` that are known already are checked before any work. `keep` may spare
    earlier results, but only if they are of the same fit.
    """
    work = out / STATE / "staging"
    switch.tidy(out, work)  # after a kill
    earlier = open_listing(out, command)
    _refuse_to_destroy(out, command, earlier, set(map(Path, names)), inputs)
    try:
        (work / switch.NEW).mkdir(parents=True)
        yield work / switch.NEW
        new = switch.files_under(work / switch.NEW)
        _refuse_to_destroy(out, command, earlier, new, inputs)
        kept = _kept(out, earlier, new, keep if earlier.fit_id == fit_id else None)
        if command != "draw":  # scripts read every entry of its folder as a map
            # The list is among the new files, and so changes at the same moment as they do.
            checksums = kept | {name: checksum(work / switch.NEW / name) for name in new}
            write_listing(work / switch.NEW, command, Listing(fit_id, checksums))
        old = {name for name in (*earlier.checksums, listing_name(command)) if (out / name).is_file()} - set(kept)
        with _signals_deferred():
            switch.switch(out, work, old)
    finally:
        with _signals_deferred():
            switch.tidy(out, work)
    if command == "fit":
        shutil.rmtree(checkpoint_folder(out), ignore_errors=True)
    _warn_of_other_fits(out, command, fit_id)


def _refuse_to_destroy(out: Path, command: Command, earlier: Listing, new: set[Path], inputs: Collection[Path]) -> None:
    protected = {path.resolve() for path in inputs}
    for name in sorted(new | set(earlier.checksums)):
        path = out / name
        if path.resolve() in protected:
            problem = f"{path}: is an input, and `skyrecal {command}` would replace it."
        elif path.is_dir():
            problem = f"{path}: is a folder, where `skyrecal {command}` writes a file."
        elif os.path.lexists(path.parent) and not path.parent.is_dir():
            problem = f"{path.parent}: is a file, where `skyrecal {command}` makes a folder."
        elif os.path.lexists(path) and name not in earlier.checksums:
            problem = f"{path}: exists, and is not an earlier result of `skyrecal {command}`."
        else:
            continue
        raise InputError(f"{problem} Move it, or choose another --out.")


def _kept(out: Path, earlier: Listing, new: set[Path], keep: Callable[[Path], bool] | None) -> dict[Path, str | None]:
    """The earlier results that stay, with their checksums."""
    kept = {}
    for name, listed in earlier.checksums.items():
        if name in new or not (out / name).is_file():
            continue
        if is_edited := listed and listed != checksum(out / name):
            logger.warning("Warning: %s is from an earlier run, but stays because it has been edited.", out / name)
        if is_edited or (keep and keep(name)):
            kept[name] = listed
    return kept


def _warn_of_other_fits(out: Path, command: Command, fit_id: int) -> None:
    for other in _OF_A_FIT if command in _OF_A_FIT else ():
        results = open_listing(out, other)
        if results.checksums and results.fit_id not in (fit_id, None):
            logger.warning("Warning: %s also holds results of `skyrecal %s` that belong to another fit.", out, other)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Let Ctrl-C or a scheduler's SIGTERM wait, so that it cannot leave a switch half done."""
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


@dataclass(frozen=True)
class Writer:
    folder: Path
    command: Command
    fit_id: int
    progress: Progress

    def table(self, name: str, table: pd.DataFrame) -> None:
        write_csv(self.folder / name, table, self.fit_id)

    def header(self, frequency_mhz: float, includes_cmb: bool, **cards: Any) -> dict[str, Any]:
        return origin_cards(self.command, frequency_mhz, includes_cmb) | fit_card(self.fit_id) | cards

    def map(
        self, name: str, columns: Mapping[str, Floats], frame: Frame, header: dict[str, Any], dtype: type = np.float64
    ) -> None:
        write_map(self.folder / name, columns, frame=frame, units=KELVIN, header=header, dtype=dtype)


@contextmanager
def writing(out: Path, command: Command, fit_id: int, *, progress: bool = True, **staging: Any) -> Iterator[Writer]:
    """What is written replaces the command's earlier results when the block ends. `staging` is for `staged`."""
    with claimed(out), staged(out, command, fit_id, **staging) as folder, progress_display(progress) as display:
        yield Writer(folder, command, fit_id, display)


def fit_card(fit_id: int) -> dict[str, tuple[int, str]]:
    """For a FITS header."""
    return {"FIT_ID": (fit_id, "equal in all the results of one fit")}
