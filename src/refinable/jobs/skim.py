"""Read one input file."""

from typing import Any

from refinable.events import skim
from refinable.jobs import Task


def run(task: Task) -> None:
    source = task.params["source"]
    skim(source, task.output, key=source, **reading_options(task.params))


def reading_options(params: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in params.items() if key not in ("source", "fingerprints")}
