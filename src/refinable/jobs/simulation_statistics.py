"""From the replicas: the band on each interval, and the interval widened for their scatter."""

from dataclasses import asdict

import numpy as np

from refinable.inference.intervals import ProfileCurve
from refinable.inference.scans import profiler_for
from refinable.jobs import Task
from refinable.model import Likelihood
from refinable.storage import read_json, write_json
from refinable.validation.replicas import band, variance_factor


def run(task: Task) -> None:
    likelihood = Likelihood.load(task.inputs["likelihood"])
    replicas = [read_json(path, "replica_fit") for path in task.inputs["replicas"]]
    entries = []
    for index, entry in enumerate(read_json(task.inputs["intervals"], "intervals")["intervals"]):
        factor = variance_factor(np.array([replica["q"][index] for replica in replicas]))
        threshold = factor * entry["threshold"]
        profiler = profiler_for(likelihood, [entry["poi"]], entry["other_pois"])
        widened = ProfileCurve(profiler, entry["poi"], threshold).below(threshold)
        pieces = [replica["intervals"][index]["pieces"] for replica in replicas]
        found = {"variance_factor": factor, "widened": list(map(asdict, widened))}
        found["low_band"] = band([each[0]["low"] for each in pieces])
        found["high_band"] = band([each[-1]["high"] for each in pieces])
        entries.append(entry | found)
    write_json(
        task.output, "simulation_statistics", {"replicas": len(replicas), "intervals": entries}
    )
