"""The plan as the functions that Snakemake rules are written with."""

import os
import shlex
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import refinable
from refinable.bundled import ROOT
from refinable.config import load_config
from refinable.errors import RefinableError
from refinable.report.terminal import closing_lines
from refinable.stages import paths
from refinable.stages.job import Job, leaves
from refinable.stages.plan import Plan
from refinable.stages.resources import NEEDS
from refinable.stages.snakemake_hooks import hide_job_records, show_progress
from refinable.stages.warm.client import OWNER_FLAG

# The job arrives on standard input because a large merge outgrows the limit on arguments.
# Snakemake stores this text, and any change to it would rerun every job of every analysis.
COMMAND = "printf %s {params.job:q} | {params.launch} --threads {threads} --log {log:q} {output:q}"

_WARM_JOBS = "REFINABLE_WARM_JOBS"  # `off`, or the id of a process whose runs share one server

# The HTCondor plugin's names for our needs, and the factor to its units.
_HTCONDOR_RESOURCES = {
    "htcondor_request_mem_mb": ("mem_mb", 1),
    "htcondor_request_disk_mb": ("disk_mb", 1),
    "allowed_execute_duration": ("runtime", 60),
}


class Rules:
    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        files = []
        # Unless a host workflow hands us a config, we read the files ourselves: Snakemake's
        # YAML lets a duplicate key pass.
        if not workflow.modifier.skip_configfile:
            files = [os.path.relpath(file) for file in workflow.overwrite_configfiles or []]
            config = dict(workflow.config_settings.config or {})
            show_progress(workflow)
        try:
            self.plan = Plan(load_config(files, config))
        except RefinableError as error:
            sys.exit(f"refinable: {error}")
        hide_job_records()
        in_profile = workflow.resource_settings.default_resources or {}
        self._resources = {name: (name, 1) for name in ("mem_mb", "disk_mb", "runtime")} | {
            name: source for name, source in _HTCONDOR_RESOURCES.items() if name in in_profile
        }
        methods = workflow.deployment_settings.deployment_method
        python = "python" if any(method.name == "CONDA" for method in methods) else sys.executable
        script = ROOT / "workflow" / "scripts" / "job.py"
        words = [python, str(script), str(Path(refinable.__file__).parent)]
        owner = os.environ.get(_WARM_JOBS, str(os.getpid()))
        in_containers = any(method.name == "APPTAINER" for method in methods)
        if owner.isdigit() and not (workflow.remote_exec or in_containers):
            words += [OWNER_FLAG, owner]
        launch = shlex.join(words)
        # Snakemake does not record a param that takes `output`, so a moved install reruns nothing.
        self.launch = lambda wildcards, output: launch
        self.has_channels = bool(self.plan.config.channels)
        self.targets = [paths.REPORT]
        if self.plan.config.values["compare_binned"]:
            self.targets.append(paths.BINNED_LIKELIHOOD)

    def announce(self, workflow: Any) -> None:
        """Print the intervals, unless the run stopped short of them and they may be old."""
        if any(paths.REPORT in job.output for job in workflow.dag.jobs):
            print(*closing_lines(paths.VERDICTS, paths.REPORT), sep="\n", flush=True)

    def reads(self, rule: str, field: str = "") -> Callable[..., list[str]]:
        """Return an input function for the files in one field of a job's inputs, or in all."""

        def files(wildcards: Any) -> list[str]:
            inputs = self._job(rule, wildcards).inputs
            return list(dict.fromkeys(leaves(getattr(inputs, field) if field else inputs)))

        return files

    def job(self, rule: str) -> Callable[..., str]:
        """Return a params function for a job's record as JSON."""
        return lambda wildcards: self.plan.message(rule, wildcards)

    def threads(self, rule: str) -> int | Callable[..., int]:
        """Return a rule's number of threads, or a function for it."""
        needs = NEEDS[rule]
        if needs.max_threads == 1:
            return 1
        return lambda wildcards: needs.threads(self._input_mb(rule, wildcards))

    def resources(self, rule: str) -> dict[str, Callable[..., int]]:
        """Return a function for each resource that the batch system is asked for."""

        def resource(need: str, factor: int) -> Callable[..., int]:
            return lambda wildcards, attempt: (
                factor * NEEDS[rule].amount(need, self._input_mb(rule, wildcards), attempt)
            )

        return {name: resource(*source) for name, source in self._resources.items()}

    def _job(self, rule: str, wildcards: Any) -> Job[Any, Any, Any]:
        try:
            return self.plan.job(rule, wildcards)
        except RefinableError as error:
            sys.exit(f"refinable: {error}")

    def _input_mb(self, rule: str, wildcards: Any) -> float:
        """Of the inputs that exist. Snakemake asks again when the job is ready to run."""
        return sum(map(_size, leaves(self.plan.job(rule, wildcards).inputs))) / 2**20


def _size(path: str) -> int:
    # A large dry run asks for a million, so no Path is made for a file.
    try:
        found = os.stat(path)  # noqa: PTH116
    except FileNotFoundError:
        return 0
    if stat.S_ISDIR(found.st_mode):
        return sum(_size(str(entry)) for entry in Path(path).iterdir())
    return found.st_size
