"""The released way to run a job, ``refinable.jobs.<rule>.run(task)``. Jobs live in `stages`."""

from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from refinable.execution.runner import run_job
from refinable.exports import keep_released_paths
from refinable.stages import STAGE_OF


@dataclass(frozen=True)
class Task:
    """The inputs and params that the plan gave a job, and the outputs that its rule lists."""

    inputs: dict[str, Any]
    params: dict[str, Any]
    outputs: list[Path]

    @property
    def output(self) -> Path:
        """The output of a job that has one."""
        (only,) = self.outputs
        return only


def _module(name: str, **members: Any) -> ModuleType:
    module = ModuleType(f"{__name__}.{name}")
    vars(module).update(members)
    return module


def _rule_module(rule: str) -> ModuleType:
    def run(task: Task) -> None:
        run_job({"rule": rule, "inputs": task.inputs, "params": task.params}, task.outputs)

    return _module(rule, run=run)


def _training_data_module() -> ModuleType:
    from refinable.events.folds import is_held_out, resampled
    from refinable.stages.surrogates.records import Training, TrainingFiles
    from refinable.stages.surrogates.run import training_data
    from refinable.variations.stored import read_weights

    def load(inputs: Any, params: Any, held_out: bool, most: float = inf) -> Any:
        files, settings = msgspec.convert((inputs, params), tuple[TrainingFiles, Training])
        return training_data(files, settings, held_out, most)

    members = {"is_held_out": is_held_out, "resampled": resampled, "read_weights": read_weights}
    return _module("training_data", load=load, **members)


keep_released_paths(
    __name__,
    {rule: partial(_rule_module, rule) for rule in STAGE_OF}
    | {
        "training_data": _training_data_module,
        "normalisation": "refinable.events.normalisation",
        "runner": "refinable.execution.runner",
        "simulation": "refinable.variations.simulated",
    },
)
