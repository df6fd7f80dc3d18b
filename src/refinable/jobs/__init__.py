"""What the workflow's jobs do: the module named after a rule has its ``run(task)``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Task:
    """The inputs and params that the plan gave a job, and the outputs that its rule lists."""

    inputs: dict[str, Any]
    params: dict[str, Any]
    outputs: list[Path]

    @property
    def output(self) -> Path:
        (only,) = self.outputs
        return only
