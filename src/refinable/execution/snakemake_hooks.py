"""Where we reach into Snakemake, for want of a public way. Nothing else touches a `workflow`.

A hook that is only a comfort leaves a Snakemake that is built otherwise as it is. One that a result
depends on raises an error there.
"""

import ast
import atexit
import gc
import inspect
import logging
import os
import re
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from refinable.errors import RefinableError
from refinable.execution.progress import Progress
from refinable.execution.snakemake_speed import can_stand_in_for, remembering_signatures, wake_once

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_LOGGER = logging.getLogger("snakemake.logging")
# From the start of our command to its end. The record holds no line break, and may hold anything.
_COMMAND = re.compile(r"Command '[^\n]*?printf %s [^\n]*' (?=returned non-zero|died with)")


class Setting(NamedTuple):
    """How this Snakemake process was asked to run."""

    resources: Collection[str]
    """The names under `default-resources`."""
    deployment: set[str]
    shares_files: bool
    is_dry_run: bool


class Due(NamedTuple):
    """Why a job would run."""

    is_missing: bool
    records: list[str]
    """The one that it last ran with and today's, if they differ."""
    earlier: list[tuple[str, dict[str, str]]]
    """The rules and wildcards of the jobs that it waits for."""
    otherwise: str


class PlannedJob(NamedTuple):
    rule: str
    wildcards: dict[str, str]
    due: Due | None
    has_record: bool
    log: str


@contextmanager
def _if_it_fits() -> Iterator[None]:
    with suppress(AttributeError, ImportError):
        yield


def planned_jobs(configfiles: Sequence[str]) -> Iterator[PlannedJob]:
    """Yield every job of the Snakefile in this folder. Its public interface only prints them."""
    from snakemake.api import SnakemakeApi
    from snakemake.settings import types
    from snakemake.settings.enums import Quietness

    with SnakemakeApi(types.OutputSettings(quiet={Quietness.ALL}, dryrun=True)) as api:
        workflow_api = api.workflow(
            resource_settings=types.ResourceSettings(cores=1),
            config_settings=types.ConfigSettings(configfiles=list(map(Path, configfiles))),
        )
        workflow_api.dag(types.DAGSettings(force_incomplete=True))
        workflow = workflow_api._workflow
        workflow._prepare_dag(forceall=False, ignore_incomplete=False, lock_warn_only=True)
        workflow._build_dag()
        dag = workflow.dag
        due = set(dag.needrun_jobs())
        for job in dag.jobs:
            why = _why(dag, job, due) if job in due else None
            has_record = job in due or not dag.reason(job).no_metadata
            log = str(next(iter(job.log), ""))
            yield PlannedJob(job.rule.name, dict(job.wildcards_dict), why, has_record, log)


def _why(dag: Any, job: Any, due: set[Any]) -> Due:
    if not all(Path(file).exists() for file in job.output):
        return Due(True, [], [], "")
    # Asked directly, because Snakemake stops looking at a job once one before it is due.
    change, reason = dag.workflow.persistence.params_changed(job), dag.reason(job)
    differs = change and len(change.only_old) == len(change.only_new) == 1
    sides = (change.only_old, change.only_new) if differs else ()
    earlier = sorted(due.intersection(dag.dependencies[job]), key=lambda other: str(other.output))
    otherwise = "it was interrupted" if reason.forced or reason.incomplete_output else str(reason)
    return Due(
        False,
        [ast.literal_eval(*side) for side in sides],
        [(other.rule.name, other.wildcards_dict) for other in earlier],
        f"{min(reason.updated_input)} is newer" if reason.updated_input else otherwise,
    )


def setting_of(workflow: Any) -> Setting:
    """Return what the command line and the profile say."""
    defaults = workflow.resource_settings.default_resources or {}
    return Setting(
        getattr(defaults, "parsed", defaults),  # Snakemake 9.16 wraps the mapping
        {method.name for method in workflow.deployment_settings.deployment_method},
        bool(workflow.storage_settings.shared_fs_usage),
        workflow.output_settings.dryrun,
    )


def is_module(workflow: Any) -> bool:
    """Return whether a host workflow takes our rules as a module, with a config of its own."""
    return bool(workflow.modifier.skip_configfile)


def is_worker(workflow: Any) -> bool:
    """Return whether this process runs inside a cluster job."""
    return bool(workflow.remote_exec)


def submits_jobs(workflow: Any) -> bool:
    """Return whether this process sends jobs to a cluster. That is known once they are planned."""
    plugin = workflow.executor_plugin
    return bool(plugin and plugin.common_settings.non_local_exec and not is_worker(workflow))


def given_config(workflow: Any) -> tuple[list[str], dict[str, Any]]:
    """Return the files of `--configfile`, and the values of `--config`."""
    values = dict(workflow.config_settings.config or {})
    return list(map(os.path.relpath, config_files(workflow))), values


def config_files(workflow: Any) -> list[Path]:
    """Return the files of `--configfile`."""
    return list(workflow.config_settings.configfiles)


def pass_to_workers(workflow: Any, copies: Sequence[Path], more: Path) -> None:
    """Give cluster jobs these ``copies`` in place of the `config_files`, and one ``more``."""
    given = dict(zip(config_files(workflow), map(Path.absolute, copies), strict=True))
    workflow.config_settings.configfiles = [*given.values(), more.absolute()]
    workflow.configfiles[:] = [*(given.get(f, f) for f in workflow.configfiles), more.absolute()]


def path_prefix(workflow: Any) -> str:
    """Return what a host workflow puts before the paths of the rules that are being read."""
    tried, modifier = ("results/a", "logs/a"), workflow.modifier.path_modifier
    prefixes = {str(modifier.replace_prefix(path)).removesuffix(path) for path in tried}
    if len(prefixes) > 1:
        raise RefinableError("the module cannot follow `replace_prefix`. Give it a `prefix`.")
    return prefixes.pop()


def made_by_others(workflow: Any) -> Callable[[str], bool] | None:
    """Return a test of whether a rule that is not ours makes a file, if there is any such."""
    rules = [r for r in workflow.rules if r.output and "{params.launch}" not in (r.shellcmd or "")]
    return (lambda path: any(rule.is_producer(path) for rule in rules)) if rules else None


def without_prefix(path: str) -> Any:
    """Return an input's path marked so that a module's prefix is not put before it."""
    from snakemake.io import local

    return local(path)


def plans_to_make(workflow: Any, path: str) -> bool:
    """Return whether any job of this run has ``path`` as an output."""
    return any(path in job.output for job in workflow.dag.jobs)


def keep_base_rule(workflow: Any) -> None:
    """Have `refinable_job` defined even if a host workflow imports only some of its heirs."""
    modifier = workflow.modifier
    if modifier.rule_whitelist is not None:
        modifier.rule_whitelist = {*modifier.rule_whitelist, "refinable_job"}
        # After `use rule a from ... as b` every rule is called b, and the heir replaces the base.
        modifier.allow_rule_overwrite = True


@cache
@_if_it_fits()
def add_up_like_runtime(names: Sequence[str]) -> None:
    """Have a group ask for the sum of these resources over jobs that run one after another."""
    from snakemake.resources import GroupResources

    layered = GroupResources.basic_layered

    def with_ours(*, additive_resources: list[str], **others: Any) -> Any:
        return layered(additive_resources=[*additive_resources, *names], **others)

    if "additive_resources" in inspect.signature(layered).parameters:
        GroupResources.basic_layered = with_ours


@cache
@_if_it_fits()
def poll_htcondor_only_for_jobs() -> None:
    """Keep the plugin from reading its log of jobs before it has submitted one.

    Its polling thread starts before it is set up, and would fail on an earlier run's log.
    """
    from snakemake_executor_plugin_htcondor import Executor

    check = Executor.check_active_jobs

    async def if_there_are_any(executor: Any, active_jobs: list[Any]) -> AsyncIterator[Any]:
        if active_jobs:
            async for job in check(executor, active_jobs):
                yield job

    Executor.check_active_jobs = if_there_are_any


@cache
@_if_it_fits()
def speed_up_snakemake() -> None:
    """Change this process's Snakemake."""
    from snakemake import common, rules
    from snakemake.scheduling.job_scheduler import JobScheduler

    # The graph of jobs is millions of objects that live to the end.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    for module in (common, rules):
        if original := getattr(module, "get_function_params", None):
            module.get_function_params = remembering_signatures(original)
    if can_stand_in_for(JobScheduler._schedule_reevalutation):
        JobScheduler._schedule_reevalutation = wake_once


@cache
@_if_it_fits()
def leave_unformatted(command: str) -> None:
    """Spare a dry run that prints no commands from filling in ``command``, twice for each job."""
    from snakemake.jobs import Job

    formatted = Job.shellcmd.fget
    Job.shellcmd = property(lambda job: None if _is_silent(job, command) else formatted(job))


def _is_silent(job: Any, command: str) -> bool:
    with suppress(AttributeError):
        asked = job.dag.workflow.output_settings
        return job.rule.shellcmd == command and asked.dryrun and not asked.printshellcmds
    return False


@_if_it_fits()
def show_progress(workflow: Any) -> None:
    """On a terminal, show progress by stage. The listings of jobs still go to Snakemake's log."""
    asked = workflow.output_settings
    if asked.dryrun or asked.verbose or asked.printshellcmds or asked.quiet:
        return

    def rules_to_run() -> dict[int, str]:
        jobs = workflow.dag.needrun_jobs(exclude_finished=False)
        return {job.jobid: job.name for job in jobs}

    for handler in _LOGGER.handlers:
        if (
            handler.name == "DefaultStreamHandler"
            and isinstance(handler, logging.StreamHandler)
            and handler.stream.isatty()
        ):
            handler.addFilter(Progress(handler.stream, rules_to_run))


def hide_job_records() -> None:
    """Keep a failed job's command, which holds its whole record, out of Snakemake's messages."""
    _LOGGER.addFilter(_without_command)


def _without_command(record: logging.LogRecord) -> bool:
    if record.levelno >= logging.ERROR:
        if "printf %s " in (getattr(record, "shellcmd", None) or ""):
            record.shellcmd = None
        if isinstance(record.msg, str):
            record.msg = _COMMAND.sub("The job ", record.msg)
    return True
