"""Write every process's cut flow as one table."""

import csv

from refinable.events import read_event_set
from refinable.jobs import Task
from refinable.jobs.normalisation import picobarns_per_weight
from refinable.storage import atomic_path

COLUMNS = ("process", "step", "events", "sum_of_weights", "cross_section_pb", "expected_events")


def run(task: Task) -> None:
    with atomic_path(task.output) as path, path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(COLUMNS)
        for process, location in task.inputs.items():
            events = read_event_set(location)
            scale = picobarns_per_weight(process, events, task.params["processes"][process])
            for step, count, weight in events.cutflow:
                expected = weight * scale * 1000 * task.params["luminosity"]
                numbers = (f"{value:.10g}" for value in (weight, weight * scale, expected))
                table.writerow([process, _as_text(step), count, *numbers])


def _as_text(step: str) -> str:
    # A spreadsheet would take a cut named `==2 leptons` for a formula.
    return f"'{step}" if step.startswith(("=", "+", "-", "@")) else step
