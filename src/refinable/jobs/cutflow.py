"""Write every process's cut flow as one table."""

from refinable.events import read_event_set
from refinable.jobs import Task
from refinable.jobs.normalisation import picobarns_per_weight
from refinable.storage import write_csv

COLUMNS = ("process", "step", "events", "sum_of_weights", "cross_section_pb", "expected_events")


def run(task: Task) -> None:
    rows = []
    for process, location in task.inputs.items():
        events = read_event_set(location)
        scale = picobarns_per_weight(process, events, task.params["processes"][process])
        for step, count, weight in events.cutflow:
            expected = weight * scale * 1000 * task.params["luminosity"]
            rows.append([process, step, count, weight, weight * scale, expected])
    write_csv(task.output, COLUMNS, rows)
