"""The CPU time of jobs that have yet to run, from that of earlier ones."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from refinable.execution.usage import Work


def estimate_in_words(due: Sequence[Work], earlier: Mapping[Work, float]) -> str:
    """Return a sentence on the time of the ``due`` jobs, from the seconds of ``earlier`` ones."""
    times = defaultdict(list)
    for work, seconds in earlier.items():
        for kin in _kinships(work):
            times[kin].append(seconds)
    typical = {kin: median(own) for kin, own in times.items()}
    nearest = (next((typical[k] for k in _kinships(work) if k in typical), None) for work in due)
    known = [seconds for seconds in nearest if seconds is not None]
    if not known:
        return "Their CPU time is not known, since logs/ has no earlier job like them."
    sentence = f"Estimated CPU time: {_duration(sum(known))}"
    if unknown := len(due) - len(known):
        return f"{sentence}, without {unknown} for which logs/ has no earlier job to go by."
    return f"{sentence}."


def _kinships(work: Work) -> Iterator[tuple[object, ...]]:
    """The sets of jobs that it belongs to, from itself alone to nearly all of its rule.

    Logs are filed by channel, rule and process, so jobs that share a folder are of like size.
    """
    for task in (work.task, None):
        for place in (work.log, *work.log.parents):
            yield work.rule, work.is_formula, task, place


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
