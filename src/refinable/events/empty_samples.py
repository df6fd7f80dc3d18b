"""Samples of which no event is selected."""

from collections.abc import Sequence
from itertools import pairwise

from refinable.events.event_sets import CutStep
from refinable.inputs.messages import warn


def emptying_cut(name: str, cutflow: Sequence[CutStep]) -> str | None:
    """Return a sentence that names the cut, if the cut flow of the sample ``name`` ends at 0."""
    for before, step in pairwise(cutflow):
        if not step.events:
            flow = ", ".join(f"{each.step}: {each.events}" for each in cutflow)
            reach = f"which {before.events} reach ({flow})"
            return f"no event of {name} passes the cut `{step.step}`, {reach}."
    return None


def warn_if_empty(name: str, cutflow: Sequence[CutStep]) -> None:
    """Warn if the cut flow of the sample ``name`` ends at 0."""
    if finding := emptying_cut(name, cutflow):
        warn(
            f"{finding} It adds nothing to the model, and no uncertainty either. If it could "
            "matter, add files or loosen that cut."
        )
