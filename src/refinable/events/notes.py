"""What a selection found in each skim, from which an event set describes itself."""

from collections import Counter
from collections.abc import Sequence
from math import fsum, nan
from typing import Any

from refinable.events.event_sets import Origin
from refinable.records import Record


class Note(Record, frozen=True):
    name: str
    """That of the skim's file, without its suffix."""
    source: str
    key: str
    digest: str
    sum_of_weights: float
    generated: float | None
    cross_section: float | None
    counts: list[int]
    """After each cut. Empty if the skim is."""
    sums: list[float]
    is_counted: bool = False
    job: str | None = None
    absent_triggers: tuple[str, ...] = ()


def described(notes: Sequence[Note], cuts: Sequence[str], is_reweighted: bool) -> dict[str, Any]:
    """Return the cut flow and the origins of the set that these skims give, in this order."""
    filled = [note for note in notes if note.counts]
    counts = map(sum, zip(*(note.counts for note in filled), strict=True))
    sums = map(fsum, zip(*(note.sums for note in filled), strict=True))
    found: dict[str, Any] = {
        "cutflow": list(zip(cuts, counts, sums, strict=True)),
        "origins": [Origin(note.key, note.digest, note.counts[-1]) for note in filled],
    }
    if filled and (stated := filled[0].cross_section):
        found["cross_section"] = stated
    # A file that its skim left empty still counts.
    if skimmed := [note for note in notes if note.generated is not None]:
        is_known = not (is_reweighted or _may_repeat_a_count(skimmed))
        totals = (n.sum_of_weights if n.generated is None else n.generated for n in notes)
        found |= {"generated": sum(totals) if is_known else nan, "format_version": 2}
        found["uncounted"] = [note.source for note in filled if not note.is_counted]
    return found


def _may_repeat_a_count(notes: Sequence[Note]) -> bool:
    """The pieces of a file that was split may each state its whole count, as equal jobs do."""
    sums = Counter(note.generated for note in notes)
    jobs = [(note.generated, note.job) for note in notes if sums[note.generated] > 1]
    return len(set(jobs)) < len(jobs) or any(job is None for _, job in jobs)
