"""The revision of each rule's computation. A rule that is not listed is at its first.

Raise one in the release that changes what the rule computes from the same inputs and settings.
It is part of every job's record, so that rule and what follows it then run again.
A rule for batches has the revision of the rule that joins them.
"""

REVISIONS = {
    "skim": 3,
    "derive": 2,
    "weights": 2,
    "cutflow": 2,
    "train": 3,
    "train_compared": 3,
    "train_replica": 3,
    "evaluate": 2,
    "merge": 3,
    "intervals": 3,
    "impacts": 3,
    "scan": 2,
    "toys": 2,
    "features": 2,
    "scan_grid": 2,
    "toy_batch": 2,
    "validate": 2,
    "validate_compared": 2,
    "closure": 2,
    "goodness_of_fit": 2,
    "hepdata": 2,
    "report": 3,
}
REVISIONS |= {f"{rule}_batch": REVISIONS[rule] for rule in ("derive", "weights")}
