"""Cuts Snakemake's account of a run to a line for each job. Its errors still show, and its log keeps everything."""

import logging
import time
from typing import Any, TextIO

ROUTINE_EVENTS = {"workflow_started", "run_info", "resources_info", "group_info", "job_started", "job_finished"}
ROUTINE_LINES = ("Select jobs", "Using shell", "Conda environments: ignored", "Activating conda", "Removing temporary")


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
