"""A run's progress on a terminal: a line for each finished stage, and one for those under way."""

import logging
import shutil
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import timedelta
from typing import TextIO

from refinable.execution.logs import ERASE_LINE
from refinable.stages import STAGE_OF, STAGES

_LISTINGS = ("run_info", "resources_info")


class Progress(logging.Filter):
    """On the handler of Snakemake's terminal output, it stands in for the listings of jobs."""

    def __init__(self, terminal: TextIO, rules_to_run: Callable[[], Mapping[int, str]]) -> None:
        """``rules_to_run`` gives each job's rule by its id, once the jobs are known."""
        super().__init__()
        self.terminal, self.rules_to_run = terminal, rules_to_run
        self.stages: dict[int, str] = {}
        self.totals, self.done = Counter[str](), Counter[str]()
        self.start: float | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        with suppress(AttributeError):  # of a Snakemake that is built otherwise
            return self._show(record)
        return True

    def _show(self, record: logging.LogRecord) -> bool:
        event = str(getattr(record, "event", ""))
        if event == "job_started" and self.start is None:
            self.start, rules = time.monotonic(), self.rules_to_run()
            self.stages = {job: STAGE_OF[rule] for job, rule in rules.items() if rule in STAGE_OF}
            self.totals.update(self.stages.values())
        if self.start is None:
            return event not in _LISTINGS
        if record.levelno > logging.INFO or str(record.msg).startswith("Complete log"):
            self.terminal.write(ERASE_LINE)
            return True
        if event == "job_finished" and (stage := self.stages.pop(record.job_id, None)):  # type: ignore[attr-defined]
            self.done[stage] += 1
            if self.done[stage] == self.totals[stage]:
                elapsed = timedelta(seconds=round(time.monotonic() - self.start))
                jobs = f"{self.done[stage]} job{'s' * (self.done[stage] > 1)}"
                self.terminal.write(f"{ERASE_LINE}{stage}: {jobs} done after {elapsed}\n")
        if event in ("job_started", "job_finished"):
            left = (name for name in STAGES if self.done[name] < self.totals[name])
            line = ", ".join(f"{name} {self.done[name]}/{self.totals[name]}" for name in left)
            self.terminal.write(f"{ERASE_LINE}{line[: shutil.get_terminal_size().columns - 1]}\r")
            self.terminal.flush()
        return False
