"""The cut flow of the observed data, as far as it may be seen."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from msgspec.structs import replace

from refinable.events.event_sets import EVENT_SET_KIND, CutStep
from refinable.events.notes import Note
from refinable.inputs.messages import warn
from refinable.inputs.parquet import read_table
from refinable.storage import PathLike

OPEN_STEP = "in a control region"


def without_closed_counts(
    notes: Sequence[Note], cuts: Sequence[str]
) -> tuple[list[Note], list[str], list[CutStep]]:
    """Return the notes and the cuts without the processor's steps, which count all regions.

    The third result has those steps, with 1 if any event passes and otherwise 0.
    """
    passing = map(any, zip(*(note.counts for note in notes if note.counts), strict=True))
    flags = [CutStep(cut, int(n), float(n)) for cut, n in zip(cuts, passing, strict=True)]

    def ends(steps: Sequence[Any]) -> list[Any]:
        return [*steps[:1], *steps[-1:]]

    kept = [replace(note, counts=ends(note.counts), sums=ends(note.sums)) for note in notes]
    return kept, ends(cuts), flags[:-1]


def described_streams(batches: Mapping[str, Sequence[PathLike]]) -> dict[str, Any]:
    """Return what the observed events' set says of its streams, given each one's batches."""
    streams, blind = {}, False
    for name, paths in batches.items():
        totals: dict[str, CutStep] = {}
        for path in paths:
            with read_table(path, EVENT_SET_KIND) as (_, header):
                blind |= "any_pass" in header
                for step, events, weight in header.get("any_pass", header["cutflow"]):
                    _, before, summed = totals.get(step, (step, 0, 0.0))
                    join: Any = max if blind else sum
                    totals[step] = CutStep(step, join((before, events)), join((summed, weight)))
        streams[name] = list(totals.values())
    return {"streams": streams, "blind": blind}


def visible_cutflows(path: PathLike, which: str = "no event") -> dict[str, list[CutStep]]:
    """Return the cut flow of the observed events at ``path``, and of each of several streams.

    While blind there is none. Either way, warn of a cut that removes the last events of a stream.
    """
    with read_table(path, EVENT_SET_KIND) as (_, header):
        flows = {name: [CutStep(*step) for step in own] for name, own in header["streams"].items()}
    flows = {f"data.observed.samples.{n}" if n else "data.observed": f for n, f in flows.items()}
    for name, flow in flows.items():
        if not flow:
            warn(f"{name}: none of the files has events.")
        for before, step in pairwise(flow):
            if before.events and not step.events:
                reached = "" if header["blind"] else f", which {before.events} reach"
                warn(
                    f"{name}: {which} passes the cut `{step.step}`{reached}. Unless you expect "
                    "that, check the cut against these files, such as the year of a luminosity "
                    "mask or the name of a trigger."
                )
    whole = [CutStep(*step) for step in header["cutflow"]]
    return {} if header["blind"] else flows | {"data.observed": whole}
