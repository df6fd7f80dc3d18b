"""Simulate one file of a sample."""

from refinable.jobs import Task
from refinable.storage import atomic_path
from refinable.usercode import load_object


def run(task: Task) -> None:
    params = task.params
    generate = load_object(params["function"])
    with atomic_path(task.output) as path:
        generate(path, events=params["events"], seed=params["seed"], **params["options"])
