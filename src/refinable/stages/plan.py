"""The plan: each job's record, worked out from the config alone.

Nothing here reads events or imports numba, since Snakemake loads it in every dry run and in
every cluster job.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

from msgspec.structs import replace

from refinable.config import Config
from refinable.config.samples import SampleSpec
from refinable.config.schema import suggest
from refinable.errors import RefinableError
from refinable.stages import STAGE_OF
from refinable.stages.common.channels import FOLDER, moved, with_paths
from refinable.stages.common.job import FIRST_REVISION, Job, leaves, message_for
from refinable.stages.common.revisions import REVISIONS

BUILDERS: dict[str, Callable[..., Job[Any, Any, Any]]] = {
    rule: getattr(import_module(f"refinable.stages.{stage}.plan"), rule)
    for rule, stage in STAGE_OF.items()
}


class Plan:
    def __init__(self, config: Config, prefix: str = "") -> None:
        """``prefix`` is what a host workflow puts before the paths of our rules."""
        self.config, self.prefix = config, prefix
        self._jobs: dict[tuple[object, ...], Job[Any, Any, Any]] = {}

    def job(self, rule: str, wildcards: Mapping[str, str]) -> Job[Any, Any, Any]:
        """Return the record of the job that ``rule`` has for these wildcards."""
        key = (rule, *wildcards.items())
        if key not in self._jobs:
            job = self._built(rule, dict(wildcards.items()))
            self._jobs[key] = replace(job, revision=REVISIONS.get(rule, FIRST_REVISION))
        return self._jobs[key]

    def _built(self, rule: str, wildcards: dict[str, str]) -> Job[Any, Any, Any]:
        channels, build = self.config.channels, BUILDERS[rule]
        if name := wildcards.pop("channel", "").removeprefix(FOLDER):
            if name not in channels:
                raise RefinableError(f"there is no channel `{name}`. {suggest(name, channels)}")
            job = moved(build(channels[name], **wildcards), channels[name])
            return replace(job, description=f"{job.description} in {name}")
        sharing = (
            own
            for own in channels.values()
            if wildcards.get("sample") in own.samples.keys() - own.own_samples
        )
        return build(next(sharing, self.config), **wildcards)

    def message(self, rule: str, wildcards: Mapping[str, str]) -> str:
        """Return that record as the JSON that the job's process reads."""
        planned = self.job(rule, wildcards)
        job = self.placed(planned)
        if self.prefix and rule == "skim":  # the ids of events do not depend on the prefix
            key = planned.params.key or planned.params.source
            job = replace(job, params=replace(job.params, key=key))
        if self.prefix and rule == "report":
            job = replace(job, params=replace(job.params, prefix=self.prefix))
        return message_for(rule, job)

    def first_output(self, rule: str, wildcards: Mapping[str, str]) -> str:
        """Return the path that a job is known by."""
        return self.prefix + next(leaves(self.job(rule, wildcards).outputs))

    def placed(self, planned: Any) -> Any:
        """Return a record, or a part of one, with the prefix before the paths that we write to."""
        if not self.prefix:
            return planned
        return with_paths(planned, lambda path: self.prefix * (path not in self._inputs) + path)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The bytes of each input file and URL."""
        return {s.files[name]: size for s in self._samples for name, size in s.sizes.items()}

    @cached_property
    def _inputs(self) -> set[str]:
        return {*self.sizes, *(path for spec in self._samples for path in spec.made)}

    @cached_property
    def _samples(self) -> list[SampleSpec]:
        channels = self.config, *self.config.channels.values()
        whole = (spec for channel in channels for spec in channel.samples.values())
        return [part for spec in whole for part in spec.parts.values() or [spec]]
