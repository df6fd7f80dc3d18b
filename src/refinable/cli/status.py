"""`refinable status`: Snakemake's dry run, in an analyst's words."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from refinable.cli.cpu_time import estimate_in_words
from refinable.cli.record_changes import changes_in_words
from refinable.cli.unblinding import announce_unblinding
from refinable.config import load_config
from refinable.errors import RefinableError
from refinable.execution.provenance.receipts import Receipts, receipt_for
from refinable.execution.snakemake_hooks import Due, planned_jobs
from refinable.execution.usage import Work, recorded_cpu_seconds, work_of
from refinable.stages.common.job import values_under
from refinable.stages.plan import BUILDERS, Plan
from refinable.usercode import is_reference

_LISTED_PER_STAGE = 8
_STAGES = {
    "generate": "Simulated files",
    "skim": "Input files",
    "unblind": "Unblinding",
    **dict.fromkeys(("tally", "derive_batch", "slim", "weights_batch"), "Batches of files"),
    "derive": "Event sets",
    "weights": "Weight columns",
    "train": "Surrogates",
    "evaluate": "Evaluations",
    "merge": "Likelihood",
    "combine": "Likelihood",
}
_RESULTS = "Checks and results"
_TRAINING_RULES = ("train", "train_compared", "train_replica")


@dataclass(frozen=True)
class JobState:
    rule: str
    wildcards: dict[str, str]
    reason: str | None
    """Why it would run; None if it is up to date."""
    has_record: bool
    work: Work
    is_watched: bool = True
    """Unless it ran the analyst's code in a release that did not note what that reads."""


def status(configfiles: Sequence[str], list_all: bool) -> None:
    """Print which jobs are up to date, why the others would run, and how long they would take."""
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
    print(f"\n{_total([job.work for job in states if job.reason])}")
    announce_unblinding(plan.config)


def _total(due: Sequence[Work]) -> str:
    if not due:
        return "Everything is up to date."
    trainings = sum(work.rule in _TRAINING_RULES and not work.is_formula for work in due)
    return (
        f"{len(due)} job{'s' * (len(due) > 1)} would run, {trainings} of them training. "
        + estimate_in_words(due, recorded_cpu_seconds(Path("logs")))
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
            params, content = plan.job(job.rule, job.wildcards).params, json.loads(message)
            reason = job.due and _reason(plan, job.due, params, outdated)
            is_watched = bool(receipt or job.due) or not _runs_analysts_code(content["params"])
            work = work_of(content, Path(job.log))
            yield JobState(job.rule, job.wildcards, reason, job.has_record, work, is_watched)


def _runs_analysts_code(params: object) -> bool:
    found = values_under("fingerprints", params)
    names = (name for fingerprints in found for name in fingerprints or ())
    return any(is_reference(name) and not name.startswith("refinable.") for name in names)


def _reason(plan: Plan, due: Due, params: object, outdated: list[str]) -> str:
    if due.is_missing:
        return "not made yet"
    if due.records:
        old, new = map(json.loads, due.records)
        if old.get("revision") != new.get("revision"):
            return "corrected in this release"
        inputs = ["its list of inputs changed"] * (old["inputs"] != new["inputs"])
        changes = list(changes_in_words(old["params"], new["params"], params)) or inputs or outdated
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
