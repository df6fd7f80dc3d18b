"""What lets the skim rule outlive a move of its input.

Snakemake reruns a job whose input paths or params change, and then all that follows it. So an
analyst's file is no `input` of the rule: its fingerprint names the skim, and its place travels in a
param that takes `output`, which Snakemake does not remember.
"""

from typing import Any

from refinable.execution.rules import Rules
from refinable.execution.snakemake_hooks import without_prefix
from refinable.stages.common.job import leaves, message_for
from refinable.stages.events.records import placeless


class SkimRule:
    def __init__(self, planned: Rules) -> None:
        self.planned = planned

    def generated(self, wildcards: Any) -> list[str]:
        """Return those inputs of the skim with these wildcards that a rule makes."""
        inputs = placeless(self.planned.record("skim", wildcards)).inputs
        return [without_prefix(path) for path in leaves(self.planned.plan.placed(inputs))]

    def job(self, wildcards: Any, output: Any) -> str:
        """Return the job's whole record as JSON."""
        return self.planned.plan.message("skim", wildcards)

    def remembered(self, wildcards: Any) -> str:
        """Return the record without the places of files. The job reruns when this changes."""
        message = message_for("skim", placeless(self.planned.record("skim", wildcards)))
        return self.planned.marked("skim", wildcards, message)
