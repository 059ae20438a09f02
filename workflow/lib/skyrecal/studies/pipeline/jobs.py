"""What every workflow script does around its work."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from skyrecal.errors import InputError


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send all output to the job's log. Bad input is also told on the terminal, without a traceback."""
    terminal = sys.stderr
    with Path(path).open("w", buffering=1, encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
        try:
            yield
        except InputError as error:
            for stream in (log, terminal):
                print(f"error: {error}", file=stream)
            raise SystemExit(2) from None
        except Exception:
            traceback.print_exc()
            raise
