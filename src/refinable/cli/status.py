"""`refinable status`: Snakemake's dry run, in an analyst's words."""

import ast
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from refinable.config import load_config
from refinable.errors import RefinableError
from refinable.stages.plan import BUILDERS, Plan

_LISTED_PER_STAGE = 8
_STAGES = {
    "generate": "Simulated files",
    "skim": "Input files",
    "derive": "Event sets",
    "weights": "Weight columns",
    "train": "Surrogates",
    "evaluate": "Evaluations",
    "merge": "Likelihood",
    "combine": "Likelihood",
}
_RESULTS = "Checks and results"


@dataclass(frozen=True)
class JobState:
    rule: str
    wildcards: dict[str, str]
    reason: str | None
    """Why it would run; None if it is up to date."""
    has_record: bool


def status(configfiles: Sequence[str], list_all: bool) -> None:
    """Print which jobs are up to date, and why the others would run."""
    plan = Plan(load_config(configfiles))
    states = list(job_states(plan, configfiles))
    for stage in dict.fromkeys((*_STAGES.values(), _RESULTS)):
        jobs = [job for job in states if _STAGES.get(job.rule, _RESULTS) == stage]
        due = sorted(
            f"{plan.job(job.rule, job.wildcards).description}: {job.reason}"
            for job in jobs
            if job.reason
        )
        if jobs:
            print(f"{stage}: {len(jobs) - len(due)} of {len(jobs)} up to date")
        shown = due if list_all else due[:_LISTED_PER_STAGE]
        for line in shown:
            print(f"  would {line}")
        if len(due) > len(shown):
            print(f"  and {len(due) - len(shown)} more (--all lists them)")
    counts = Counter(job.rule for job in states if job.reason)
    if counts:
        print(f"\n{counts.total()} jobs would run, {counts['train']} of them training.")
    else:
        print("\nEverything is up to date.")
    if unrecorded := sum(not job.has_record for job in states):
        print(
            f"Warning: .snakemake/ has no record of how {unrecorded} results were made, so a "
            "changed setting would not rerun them. `snakemake --forceall` remakes them."
        )


def job_states(plan: Plan, configfiles: Sequence[str]) -> Iterator[JobState]:
    """Yield the state of each job, as Snakemake sees it in this folder."""
    from snakemake.api import SnakemakeApi
    from snakemake.settings import types
    from snakemake.settings.enums import Quietness

    if not Path("Snakefile").exists():
        raise RefinableError("There is no Snakefile here. Run this in the analysis folder.")
    with SnakemakeApi(types.OutputSettings(quiet={Quietness.ALL}, dryrun=True)) as api:
        workflow_api = api.workflow(
            resource_settings=types.ResourceSettings(cores=1),
            config_settings=types.ConfigSettings(configfiles=list(map(Path, configfiles))),
        )
        workflow_api.dag(types.DAGSettings(force_incomplete=True))
        # The public interface prints reasons as prose, without the params that changed.
        workflow = workflow_api._workflow
        workflow._prepare_dag(forceall=False, ignore_incomplete=False, lock_warn_only=True)
        workflow._build_dag()
        dag = workflow.dag
        due = set(dag.needrun_jobs())
        for job in dag.jobs:
            if job.rule.name in BUILDERS:
                reason = _reason(plan, dag, job, due) if job in due else None
                recorded = job in due or not dag.reason(job).no_metadata
                yield JobState(job.rule.name, dict(job.wildcards_dict), reason, recorded)


def _reason(plan: Plan, dag: Any, job: Any, due: set[Any]) -> str:
    if not all(Path(file).exists() for file in job.output):
        return "not made yet"
    # Asked directly, because Snakemake stops looking at a job once one before it is due.
    change = dag.workflow.persistence.params_changed(job)
    if change and len(change.only_old) == len(change.only_new) == 1:
        old, new = (
            json.loads(ast.literal_eval(*side)) for side in (change.only_old, change.only_new)
        )
        if old.get("revision") != new.get("revision"):
            return "corrected in this release"
        changes = list(_changes(old["params"], new["params"])) or ["its list of inputs changed"]
        return "; ".join(changes[:3]) + (f"; {len(changes) - 3} more" if changes[3:] else "")
    if earlier := [other for other in dag.dependencies[job] if other in due]:
        first = min(earlier, key=lambda other: str(other.output))
        if first.rule.name not in BUILDERS:
            return f"the rule {first.rule.name} runs first"
        others = f" (and {len(earlier) - 1} more)" if earlier[1:] else ""
        return f"follows “{plan.job(first.rule.name, first.wildcards_dict).description}”{others}"
    reason = dag.reason(job)
    if reason.updated_input:
        return f"{min(reason.updated_input)} is newer"
    return "it was interrupted" if reason.forced or reason.incomplete_output else str(reason)


def _changes(old: Any, new: Any, keys: tuple[str, ...] = ()) -> Iterator[str]:
    if old == new:
        return
    name = ".".join(filter(None, keys))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in sorted({*old, *new}):
            yield from _changes(old.get(key), new.get(key), (*keys, key))
    elif old is None or new is None:
        yield f"{name.removeprefix('fingerprints.')} was {'added' if old is None else 'removed'}"
    elif "fingerprints" in keys:
        yield f"the content of {keys[-1]} changed"
    elif len(f"{old}{new}") < 60:
        yield f"{name} changed from {old} to {new}"
    else:
        yield f"{name} changed"
