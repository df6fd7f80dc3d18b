"""`refinable status`: Snakemake's dry run, in an analyst's words."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from refinable.config import load_config
from refinable.errors import RefinableError
from refinable.stages.job import values_under
from refinable.stages.plan import BUILDERS, Plan
from refinable.stages.provenance.receipts import Receipts, receipt_for
from refinable.stages.snakemake_hooks import Due, planned_jobs
from refinable.usercode import is_reference

_LISTED_PER_STAGE = 8
_STAGES = {
    "generate": "Simulated files",
    "skim": "Input files",
    **dict.fromkeys(("tally", "derive_batch", "slim", "weights_batch"), "Batches of files"),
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
    is_watched: bool = True
    """Unless it ran the analyst's code in a release that did not note what that reads."""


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
    elif unwatched := sorted({job.rule for job in states if not job.is_watched}):
        print(
            "Warning: release 0.1.0 did not note which files your code opens or imports "
            "indirectly, so an edit of those would not rerun its results. If there are any such "
            f"files, run `snakemake --forcerun {' '.join(unwatched)}` once."
        )


def job_states(plan: Plan, configfiles: Sequence[str]) -> Iterator[JobState]:
    """Yield the state of each job, as Snakemake sees it in this folder."""
    if not Path("Snakefile").exists():
        raise RefinableError("There is no Snakefile here. Run this in the analysis folder.")
    receipts = Receipts()
    for job in planned_jobs(configfiles):
        if job.rule in BUILDERS:
            receipt = receipt_for(plan.first_output(job.rule, job.wildcards))
            message = plan.message(job.rule, job.wildcards)
            outdated = list(receipts.changes(receipt, message)) if receipt and job.due else []
            reason = job.due and _reason(plan, job.due, outdated)
            is_watched = bool(receipt or job.due) or not _runs_analysts_code(message)
            yield JobState(job.rule, job.wildcards, reason, job.has_record, is_watched)


def _runs_analysts_code(message: str) -> bool:
    found = values_under("fingerprints", json.loads(message)["params"])
    names = (name for fingerprints in found for name in fingerprints or ())
    return any(is_reference(name) and not name.startswith("refinable.") for name in names)


def _reason(plan: Plan, due: Due, outdated: list[str]) -> str:
    if due.is_missing:
        return "not made yet"
    if due.records:
        old, new = map(json.loads, due.records)
        if old.get("revision") != new.get("revision"):
            return "corrected in this release"
        inputs = ["its list of inputs changed"] * (old["inputs"] != new["inputs"])
        changes = list(_changes(old["params"], new["params"])) or inputs or outdated
        more = f"; {len(changes) - 3} more" if changes[3:] else ""
        return ("; ".join(changes[:3]) + more) or "it was interrupted"
    if not due.earlier:
        return due.otherwise
    (rule, wildcards), *others = due.earlier
    if rule not in BUILDERS:
        return f"the rule {rule} runs first"
    return (
        f"follows “{plan.job(rule, wildcards).description}”"
        + f" (and {len(others)} more)" * bool(others)
    )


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
