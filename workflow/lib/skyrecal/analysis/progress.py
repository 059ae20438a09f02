"""Progress on stderr: a bar on a terminal, and an occasional line in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from threading import Lock

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from skyrecal.progress import Progress, no_progress

LOG_INTERVAL_SECONDS = 15


@contextmanager
def progress_display(shown: bool) -> Iterator[Progress]:
    if not shown:
        yield no_progress
        return
    bar = tqdm(disable=True)
    current = ""
    lock = Lock()

    def update(stage: str, done: int, total: int) -> None:
        nonlocal bar, current
        with lock:
            if stage != current:
                bar.close()
                bar, current = _new_bar(stage, done, total), stage
            bar.total = total
            bar.update(done - bar.n)

    try:
        with logging_redirect_tqdm():
            yield update
    finally:
        bar.close()


def _new_bar(stage: str, done: int, total: int) -> tqdm:
    new = partial(tqdm, desc=stage, initial=done, total=total, unit="", leave=False)
    if sys.stderr.isatty():
        return new()
    line = "{desc}: {n}/{total} after {elapsed}"
    return new(file=_Lines(), bar_format=line, mininterval=LOG_INTERVAL_SECONDS, maxinterval=LOG_INTERVAL_SECONDS)


class _Lines:
    """Turns each redrawing of a bar into a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            with suppress(BrokenPipeError):  # an error in here would leave tqdm's lock held, and hang the other threads
                print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass
