"""The plan: each job's record, worked out from the config alone.

Nothing here reads events or imports numba, since Snakemake loads it in every dry run and in
every cluster job.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from msgspec.structs import replace

from refinable.config import Config
from refinable.stages import STAGE_OF
from refinable.stages.job import FIRST_REVISION, Job, message_for
from refinable.stages.revisions import REVISIONS

BUILDERS: dict[str, Callable[..., Job[Any, Any, Any]]] = {
    rule: getattr(import_module(f"refinable.stages.{stage}.plan"), rule)
    for rule, stage in STAGE_OF.items()
}


class Plan:
    def __init__(self, config: Config) -> None:
        self.config = config
        self._jobs: dict[tuple[object, ...], Job[Any, Any, Any]] = {}

    def job(self, rule: str, wildcards: Mapping[str, str]) -> Job[Any, Any, Any]:
        """Return the record of the job that ``rule`` has for these wildcards."""
        key = (rule, *wildcards.items())
        if key not in self._jobs:
            job = BUILDERS[rule](self.config, **dict(wildcards.items()))
            self._jobs[key] = replace(job, revision=REVISIONS.get(rule, FIRST_REVISION))
        return self._jobs[key]

    def message(self, rule: str, wildcards: Mapping[str, str]) -> str:
        """Return that record as the JSON that the job's process reads."""
        return message_for(rule, self.job(rule, wildcards))
