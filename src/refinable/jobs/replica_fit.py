"""One replica's intervals, and how far off it is on data that the main likelihood expects."""

from refinable.inference.scans import profiler_for
from refinable.jobs import Task
from refinable.jobs.intervals import interval_entries
from refinable.model import Likelihood
from refinable.storage import read_json, write_json
from refinable.validation.replicas import displacement, edges_of


def run(task: Task) -> None:
    likelihood, replica = (Likelihood.load(task.inputs[key]) for key in ("likelihood", "replica"))
    main = read_json(task.inputs["intervals"], "intervals")
    displacements = []
    for entry in main["intervals"]:
        frozen = profiler_for(likelihood, [entry["poi"]], entry["other_pois"]).frozen
        edges = edges_of(entry["pieces"], entry["best_fit"])
        displacements.append(
            [displacement(likelihood, replica, {entry["poi"]: e}, frozen) for e in edges]
        )
    content = {"intervals": interval_entries(replica, main["convention"]), "q": displacements}
    write_json(task.output, "replica_fit", content)
