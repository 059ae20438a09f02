"""What a run prints: a line for each job, and errors. The rest goes to the jobs' logs and to Snakemake's."""

import logging
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

from skyrecal.errors import InputError

ROUTINE_EVENTS = {"workflow_started", "run_info", "resources_info", "group_info", "job_started", "job_finished"}
ROUTINE_LINES = ("Select jobs", "Using shell", "Conda environments: ignored", "Activating conda", "Removing temporary")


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


def show_progress(output_settings: Any) -> None:
    """Whoever asks for a dry run, or for more or less output, gets Snakemake's own."""
    # This is logging.getHandlerByName, which Python 3.11 lacks. A logger plugin takes that handler's place.
    terminal = vars(logging)["_handlers"].get("DefaultStreamHandler")
    if terminal and not any(
        getattr(output_settings, name) for name in ("dryrun", "verbose", "quiet", "printshellcmds")
    ):
        terminal.addFilter(_Progress(terminal.stream))


class _Progress(logging.Filter):
    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self.stream, self.start, self.done, self.total = stream, time.monotonic(), 0, 0

    def filter(self, record: logging.LogRecord) -> bool:
        facts = vars(record)
        event = getattr(facts.get("event"), "value", None)
        if event == "run_info":
            self.total = facts.get("stats", {}).get("total", self.total)
        elif event == "progress":
            self.done, self.total = facts["done"], facts["total"]
            return False
        elif event == "job_info":
            minutes, seconds = divmod(round(time.monotonic() - self.start), 60)
            rule = facts["rule_name"]
            job = " ".join([rule, *(value for value in facts["wildcards"].values() if not rule.endswith(value))])
            progress = f"{minutes:2}:{seconds:02}  {self.done:2}/{self.total} done"
            print(f"{progress}, starting {job}", file=self.stream, flush=True)
            return False
        routine = event in ROUTINE_EVENTS or str(record.msg).startswith(ROUTINE_LINES)
        return record.levelno > logging.INFO or not routine
