"""Where a Snakemake process gets its plan: from the config, or on a worker from the run's."""

import os
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from refinable.config import Config, load_config
from refinable.config.locations import Host
from refinable.seeds import seed_from
from refinable.stages import snakemake_hooks as hooks
from refinable.stages.plan import Plan
from refinable.stages.snapshot import kept_copy, read_snapshot, write_snapshot
from refinable.storage import write_text


class Planning:
    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self.workflow, self.prefix = workflow, hooks.path_prefix(workflow)
        # An empty config file that is named after the snapshot is all that tells a worker of it.
        # Executors garble environment variables, and a key would trouble a host's config.
        self._mark = f".for_{seed_from(self.prefix) % 16**6:06x}.yaml"
        marks = (
            os.path.relpath(f) for f in hooks.config_files(workflow) if f.name.endswith(self._mark)
        )
        self.snapshot = next((mark.removesuffix(self._mark) for mark in marks), None)
        self._missing: list[str] = []
        # Unless a host workflow hands us a config, we read the files ourselves: Snakemake's
        # YAML lets a duplicate key pass.
        given = ([], config) if hooks.is_module(workflow) else hooks.given_config(workflow)
        self._load = partial(load_config, *given)
        self.draft: Config = (
            read_snapshot(self.snapshot)
            if self.snapshot
            else self._load(Host(self.prefix, self._is_missing))
        )
        """Until all rules are known, any missing input may be one that a later rule makes."""

    @cached_property
    def plan(self) -> Plan:
        """The plan. Ask for it only once the Snakefile has been read to its end."""
        config, makes = self.draft, hooks.made_by_others(self.workflow)
        if not self.snapshot and (makes or self._missing):
            config = self._load(Host(self.prefix, makes or Host().makes))
        if not self.snapshot and hooks.submits_jobs(self.workflow):
            self.snapshot = str(write_snapshot(config))
            write_text(mark := Path(self.snapshot + self._mark), "{}\n")
            hooks.pass_to_workers(
                self.workflow, list(map(kept_copy, hooks.config_files(self.workflow))), mark
            )
        return Plan(config, self.prefix)

    def _is_missing(self, path: str) -> bool:
        if is_missing := not Path(path).is_file():
            self._missing.append(path)
        return is_missing
