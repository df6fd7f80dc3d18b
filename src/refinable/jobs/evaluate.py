"""Turn surrogates into columns on one process's held-out events."""

from refinable.events import read_event_set
from refinable.jobs import Task
from refinable.jobs.training_data import is_held_out
from refinable.learn import load
from refinable.storage import write_arrays

COLUMNS_KIND = "columns"


def run(task: Task) -> None:
    events = read_event_set(task.inputs["events"])
    x = events.x[is_held_out(events.ids, task.params["held_out"])]
    columns = {owner: load(path).predict(x) for owner, path in task.inputs["surrogates"].items()}
    write_arrays(task.output, COLUMNS_KIND, {}, columns)
