"""Where a Snakemake process gets its plan: from the config, or on a worker from the run's."""

import atexit
import os
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from refinable.config import Config, load_config
from refinable.config.locations import Host
from refinable.errors import RefinableError
from refinable.execution import snakemake_hooks as hooks
from refinable.execution.provenance import receipts
from refinable.execution.provenance.named import run_of
from refinable.execution.provenance.runs import Run, begin, read_run
from refinable.execution.snapshot import kept_copy, read_snapshot, write_snapshot
from refinable.seeds import seed_from
from refinable.stages.plan import Plan
from refinable.storage import write_text


class Planning:
    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self.workflow, self.prefix = workflow, hooks.path_prefix(workflow)
        # An empty config file that is named after the run is all that tells a worker of it.
        # Executors garble environment variables, and a key would trouble a host's config.
        self._mark = f".for_{seed_from(self.prefix) % 16**6:06x}.yaml"
        marks = (
            os.path.relpath(f) for f in hooks.config_files(workflow) if f.name.endswith(self._mark)
        )
        self._given_run = next((read_run(mark.removesuffix(self._mark)) for mark in marks), None)
        self._missing: list[str] = []
        # Unless a host workflow hands us a config, we read the files ourselves: Snakemake's
        # YAML lets a duplicate key pass.
        given = ([], config) if hooks.is_module(workflow) else hooks.given_config(workflow)
        self._load = partial(load_config, *given)
        self.draft: Config = (
            read_snapshot(self._given_run.snapshot)
            if self._given_run and self._given_run.snapshot
            else self._load(Host(self.prefix, self._is_missing))
        )
        """Until all rules are known, any missing input may be one that a later rule makes."""

    @cached_property
    def plan(self) -> Plan:
        """The plan. Ask for it only once the Snakefile has been read to its end."""
        if self._given_run:
            return Plan(self.draft, self.prefix)
        if hooks.is_worker(self.workflow):
            raise RefinableError(
                "this cluster job was not told which run it belongs to, so it could mix two "
                "configs. Use an executor that passes `--configfile` on to its jobs."
            )
        config, makes = self.draft, hooks.made_by_others(self.workflow)
        if makes or self._missing:
            config = self._load(Host(self.prefix, makes or Host().makes))
        return Plan(config, self.prefix)

    @cached_property
    def run(self) -> Run | None:
        """The run that this process leads or works for. A dry run has none."""
        config = self.plan.config
        if self._given_run:
            return self._given_run
        sent_back = Path(self.prefix + receipts.SENT_BACK)
        receipts.collect(sent_back)
        setting = hooks.setting_of(self.workflow)
        if setting.is_dry_run:
            return None
        folder = receipts.FOLDER if setting.shares_files else sent_back
        run = run_of(config, hooks.config_files(self.workflow), folder)
        if not hooks.submits_jobs(self.workflow):
            return begin(run)
        run = begin(replace(run, snapshot=str(write_snapshot(config))))
        atexit.register(receipts.collect, sent_back)
        write_text(mark := Path(run.path + self._mark), "{}\n")
        hooks.pass_to_workers(
            self.workflow, list(map(kept_copy, hooks.config_files(self.workflow))), mark
        )
        return run

    def _is_missing(self, path: str) -> bool:
        if is_missing := not Path(path).is_file():
            self._missing.append(path)
        return is_missing
