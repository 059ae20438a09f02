"""Progress on stderr: a bar on a terminal, and an occasional line in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    bars: dict[str, tqdm] = {}
    lock = Lock()

    def update(stage: str, done: int, total: int) -> None:
        with lock:
            if stage not in bars:
                for earlier in bars.values():
                    earlier.close()
                bars.clear()
                bars[stage] = _new_bar(stage, done, total)
            bars[stage].total = total
            bars[stage].update(done - bars[stage].n)

    try:
        with logging_redirect_tqdm():
            yield update
    finally:
        for bar in bars.values():
            bar.close()


def _new_bar(stage: str, done: int, total: int) -> tqdm:
    if sys.stderr.isatty():
        return tqdm(desc=stage, initial=done, total=total, unit="", leave=False)
    return tqdm(
        desc=stage,
        initial=done,
        total=total,
        leave=False,
        file=_Lines(),
        mininterval=LOG_INTERVAL_SECONDS,
        maxinterval=LOG_INTERVAL_SECONDS,
        bar_format="{desc}: {n}/{total} after {elapsed}",
    )


class _Lines:
    """Turns each redrawing of a bar into a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            with suppress(BrokenPipeError):  # an error in here would leave tqdm's lock held, and hang the other threads
                print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass
