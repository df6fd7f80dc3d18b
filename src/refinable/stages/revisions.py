"""The revision of each rule's computation. A rule that is not listed is at its first.

Raise one in the release that changes what the rule computes from the same inputs and settings.
It is part of every job's record, so that rule and what follows it then run again.
"""

REVISIONS: dict[str, int] = {}
