"""The released names of the plan, whose jobs were plain mappings. It lives in `stages`."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from refinable.exports import keep_released_paths, moved_to
from refinable.stages import plan
from refinable.stages.common import paths
from refinable.stages.plan import BUILDERS

__all__ = ["BUILDERS", "Job", "Plan", "paths"]


class Job(NamedTuple):
    description: str
    inputs: dict[str, Any]
    params: dict[str, Any]


class Plan:
    def __init__(self, config: Any) -> None:
        self.config, self._plan = config, plan.Plan(config)

    def job(self, rule: str, wildcards: Mapping[str, str]) -> Job:
        """Return the job that ``rule`` has for these wildcards, with its record as mappings."""
        content = json.loads(self.message(rule, wildcards))
        return Job(
            self._plan.job(rule, wildcards).description, content["inputs"], content["params"]
        )

    def message(self, rule: str, wildcards: Mapping[str, str]) -> str:
        """Return that job as JSON."""
        return self._plan.message(rule, wildcards)


keep_released_paths(
    __name__,
    moved_to("refinable.stages.common", "fingerprints job paths")
    | moved_to("refinable.execution", "resources rules")
    | {
        name: f"refinable.stages.{name}.plan"
        for name in ("events", "inference", "likelihood", "surrogates", "validation")
    },
)
