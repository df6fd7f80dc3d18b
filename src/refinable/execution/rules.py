"""The plan as the functions that Snakemake rules are written with."""

import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import refinable
from refinable.bundled import ROOT
from refinable.errors import RefinableError
from refinable.execution import checkpoint_copies, htcondor
from refinable.execution import snakemake_hooks as hooks
from refinable.execution.planning import Planning
from refinable.execution.provenance.named import named_files
from refinable.execution.provenance.receipts import Receipts
from refinable.execution.provenance.runs import Run
from refinable.execution.resources import NEEDS, held_mb
from refinable.execution.usage import megabytes
from refinable.execution.warm.client import OWNER_FLAG
from refinable.report.terminal import closing_lines
from refinable.stages.common import paths
from refinable.stages.common.job import Job, leaves
from refinable.stages.plan import Plan

# The job arrives on standard input because a large merge outgrows the limit on arguments.
# Snakemake stores this text, and any change to it would rerun every job of every analysis.
COMMAND = "printf %s {params.job:q} | {params.launch} --threads {threads} --log {log:q} {output:q}"

_WARM_JOBS = "REFINABLE_WARM_JOBS"  # `off`, or the id of a process whose runs share one server


class Rules:
    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        hooks.speed_up_snakemake()
        with _stopping_at_a_fault():
            self._planning = Planning(workflow, config)
        self._setting = setting = hooks.setting_of(workflow)
        self._is_worker = hooks.is_worker(workflow)
        hooks.hide_job_records()
        if not hooks.is_module(workflow):
            hooks.show_progress(workflow)
        self._on_htcondor = {n: of for n, of in htcondor.NEEDS.items() if n in setting.resources}
        if self._on_htcondor:
            hooks.add_up_like_runtime(tuple(htcondor.DURATIONS))
            hooks.poll_htcondor_only_for_jobs()
        self.transfers_files = bool(self._on_htcondor) and not setting.shares_files
        if self.transfers_files and self._is_worker:
            os.environ[checkpoint_copies.SWITCH] = "1"
        # Snakemake does not record a param that takes `output`, so a moved install reruns nothing.
        self.launch = lambda wildcards, output: self._launch
        if setting.is_dry_run:  # in which no file changes
            hooks.leave_unformatted(COMMAND)
            self._input_mb = cache(self._input_mb)  # type: ignore[method-assign]
        draft = self._planning.draft
        self.has_channels = bool(draft.channels)
        self.targets = [paths.REPORT]
        if draft.values["compare_binned"]:
            self.targets.append(paths.BINNED_LIKELIHOOD)

    @cached_property
    def plan(self) -> Plan:
        """The plan, for the functions that Snakemake calls once it has read all the rules."""
        _ = self._run  # which notes the analyst's files before any job is planned from them
        return self._planning.plan

    def announce(self, workflow: Any) -> None:
        """Print the intervals, unless the run stopped short of them and they may be old."""
        verdicts, report = (self._planning.prefix + p for p in (paths.VERDICTS, paths.REPORT))
        if hooks.plans_to_make(workflow, report):
            print(*closing_lines(verdicts, report), sep="\n", flush=True)

    def reads(self, rule: str, field: str = "") -> Callable[..., list[str]]:
        """Return an input function for the files in one field of a job's inputs, or in all."""

        def files(wildcards: Any) -> list[str]:
            inputs = self.record(rule, wildcards).inputs
            return list(dict.fromkeys(leaves(getattr(inputs, field) if field else inputs)))

        return files

    def job(self, rule: str) -> Callable[..., str]:
        """Return a params function for a job's record as JSON."""
        return lambda wildcards: self.marked(rule, wildcards)

    def marked(self, rule: str, wildcards: Any, remembered: str | None = None) -> str:
        """Return a job's record as JSON, changed if something that the job read has changed."""
        message = self.plan.message(rule, wildcards)
        if self._is_worker:
            return remembered or message
        output = self.plan.first_output(rule, wildcards)
        with _stopping_at_a_fault():
            return self._receipts.marked(message, output, remembered)

    def threads(self, rule: str) -> int | Callable[..., int]:
        """Return a rule's number of threads, or a function for it."""
        needs = NEEDS[rule]
        if needs.max_threads == 1:
            return 1
        return lambda wildcards: needs.threads(self._input_mb(rule, False, *wildcards.items()))

    def resources(self, rule: str) -> dict[str, Any]:
        """Return each resource that the batch system is asked for, or a function for it."""

        def resource(need: str, factor: int) -> Callable[..., int]:
            def amount(wildcards: Any, attempt: int) -> int:
                size = 0.0
                if need != "disk_mb" or not self._setting.shares_files:
                    size = self._input_mb(rule, need == "mem_mb", *wildcards.items())
                return factor * NEEDS[rule].amount(need, size, attempt)

            return amount

        names = {name: (name, 1) for name in ("mem_mb", "disk_mb", "runtime")} | self._on_htcondor
        fixed: dict[str, Any] = dict(htcondor.REMOVING_HELD_JOBS if self._on_htcondor else {})
        if self.transfers_files:
            fixed |= htcondor.FOR_TRANSFERS | {htcondor.OUTPUTS: f"{self._planning.prefix}logs"}
            fixed[htcondor.INPUTS] = lambda wildcards: self._sent_along(rule, wildcards)
        unset = {
            name: value for name, value in fixed.items() if name not in self._setting.resources
        }
        return unset | {name: resource(*source) for name, source in names.items()}

    def record(self, rule: str, wildcards: Any) -> Job[Any, Any, Any]:
        """Return a job's record, or stop Snakemake with what is wrong."""
        with _stopping_at_a_fault():
            return self.plan.job(rule, wildcards)

    @cached_property
    def _run(self) -> Run | None:
        with _stopping_at_a_fault():
            return self._planning.run

    @cached_property
    def _receipts(self) -> Receipts:
        return Receipts(self._run)

    @cached_property
    def _launch(self) -> str:
        deployment = self._setting.deployment
        python = "python" if "CONDA" in deployment else sys.executable
        package = Path(refinable.__file__).parent
        words = [python, str(ROOT / "workflow/scripts/job.py"), str(package)]
        owner = os.environ.get(_WARM_JOBS, str(os.getpid()))
        if owner.isdigit() and not self._is_worker and "APPTAINER" not in deployment:
            words += [OWNER_FLAG, owner]
        return shlex.join([*words, "--run", self._run.path] if self._run else words)

    @cached_property
    def _sent_to_all(self) -> list[str]:
        if not (run := self._run):
            return []
        files = {*leaves([run.code, run.folders]), *named_files(self.plan.config)}
        return [run.path, *leaves(run.snapshot), *sorted(filter(htcondor.travels, files))]

    def _sent_along(self, rule: str, wildcards: Any) -> str:
        """What a job reads beside the rule's `input`."""
        params = self.record(rule, wildcards).params
        own = filter(htcondor.travels, [params.source, *params.header] if rule == "skim" else [])
        return ",".join([*self._sent_to_all, *own])

    def _input_mb(self, rule: str, held: bool, *wildcards: tuple[str, str]) -> float:
        """Of the inputs that exist. Snakemake asks again when the job is ready to run."""
        job = self.plan.placed(self.record(rule, dict(wildcards)))
        known = self.plan.sizes.get(job.params.source) if rule == "skim" else None
        if known:
            return known / 2**20
        return held_mb(job.inputs) if held else megabytes(leaves(job.inputs))


@contextmanager
def _stopping_at_a_fault() -> Iterator[None]:
    try:
        yield
    except RefinableError as error:
        sys.exit(f"refinable: {error}")
