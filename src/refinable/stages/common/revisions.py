"""The revision of each rule's computation. A rule that is not listed is at its first.

Raise one in the release that changes what the rule computes from the same inputs and settings.
It is part of every job's record, so that rule and what follows it then run again.
Such a release also needs a new `__version__`, which tests/released/revisions.json holds it to.
A rule for batches has the revision of the rule that joins them.
"""

REVISIONS = {
    "skim": 4,
    "derive": 3,
    "weights": 3,
    "slim": 2,
    "cutflow": 2,
    "train": 4,
    "train_compared": 4,
    "train_replica": 4,
    "evaluate": 2,
    "merge": 4,
    "intervals": 4,
    "limits": 2,
    "directions": 2,
    "energy_cut": 2,
    "impacts": 4,
    "scan": 3,
    "toys": 2,
    "features": 2,
    "scan_grid": 3,
    "toy_batch": 2,
    "validate": 2,
    "validate_compared": 2,
    "closure": 3,
    "goodness_of_fit": 2,
    "distributions": 2,
    "figures": 2,
    "hepdata": 2,
    "report": 4,
}
REVISIONS |= {f"{rule}_batch": REVISIONS[rule] for rule in ("derive", "weights")}
