"""What lets the skim rule outlive a move of its input.

Snakemake reruns a job whose input paths or params change, and then all that follows it. So an
analyst's file is no `input` of the rule: its fingerprint names the skim, and its place travels in a
param that takes `output`, which Snakemake does not remember.
"""

from typing import Any

from refinable.stages.events.plan import placeless
from refinable.stages.job import leaves, message_for
from refinable.stages.plan import Plan


class SkimRule:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def generated(self, wildcards: Any) -> list[str]:
        """Return the file of the skim with these wildcards if `generate` makes it, else nothing."""
        return list(leaves(placeless(self.plan.job("skim", wildcards)).inputs))

    def job(self, wildcards: Any, output: Any) -> str:
        """Return the job's whole record as JSON."""
        return self.plan.message("skim", wildcards)

    def remembered(self, wildcards: Any) -> str:
        """Return the record without the places of files. The job reruns when this changes."""
        return message_for("skim", placeless(self.plan.job("skim", wildcards)))
