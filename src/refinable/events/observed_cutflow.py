"""The cut flow of the observed data, as far as it may be seen."""

from collections.abc import Sequence
from itertools import pairwise

from refinable.events.event_sets import CutStep
from refinable.inputs.messages import warn


def visible_steps(cutflow: Sequence[CutStep], blind: bool) -> Sequence[CutStep]:
    """Return no step while ``blind``, since each one counts the events of the closed regions."""
    return () if blind else cutflow


def warn_if_none_pass(cutflow: Sequence[CutStep], blind: bool, which: str = "no event") -> None:
    """Warn of the cut that removes the last observed events."""
    for before, step in pairwise(cutflow):
        if before.events and not step.events:
            reached = "" if blind else f", which {before.events} reach"
            warn(
                f"data.observed: {which} passes the cut `{step.step}`{reached}. Unless you expect "
                "that, check the cut against these files, such as the year of a luminosity mask "
                "or the name of a trigger."
            )
