"""The plan: each job's inputs and params, worked out from the config alone.

Nothing here reads events or imports numba, since Snakemake loads it in every dry run and in
every cluster job.
"""

import json
from collections.abc import Callable, Mapping

from refinable.config import Config
from refinable.plan import events, inference, likelihood, surrogates, validation
from refinable.plan.job import Job

BUILDERS: dict[str, Callable[..., Job]] = {
    "generate": events.generate,
    "skim": events.skim,
    "derive": events.derive,
    "weights": events.weights,
    "cutflow": events.cutflow,
    "train": surrogates.train,
    "evaluate": surrogates.evaluate,
    "merge": likelihood.merge,
    "intervals": inference.intervals,
    "impacts": inference.impacts,
    "scan_grid": inference.scan_grid,
    "scan_batch": inference.scan_batch,
    "scan": inference.scan,
    "toy_batch": inference.toy_batch,
    "toys": inference.toys,
    "validate": validation.validate,
    "train_compared": surrogates.train_compared,
    "validate_compared": validation.validate_compared,
    "closure": validation.closure,
    "train_replica": surrogates.train_replica,
    "replica_fit": validation.replica_fit,
    "simulation_statistics": validation.simulation_statistics,
    "features": validation.features,
    "report": validation.report,
}


class Plan:
    def __init__(self, config: Config) -> None:
        self.config = config
        self._jobs: dict[tuple[object, ...], Job] = {}

    def job(self, rule: str, wildcards: Mapping[str, str]) -> Job:
        key = (rule, *wildcards.items())
        if key not in self._jobs:
            self._jobs[key] = BUILDERS[rule](self.config, **dict(wildcards.items()))
        return self._jobs[key]

    def message(self, rule: str, wildcards: Mapping[str, str]) -> str:
        """All that the job's process is told, as JSON that does not depend on key order."""
        job = self.job(rule, wildcards)
        content = {"rule": rule, "inputs": job.inputs, "params": job.params}
        return json.dumps(content, sort_keys=True, separators=(",", ":"))
