"""What a finished run prints."""

from collections.abc import Iterator
from pathlib import Path

from refinable.report.summary import aligned, interval_table
from refinable.storage import read_json


def closing_lines(intervals_path: str, verdicts_path: str, report_path: str) -> Iterator[str]:
    """Yield the intervals, the warnings and the report's place, from these results."""
    intervals = read_json(intervals_path, "intervals")
    verdicts = read_json(verdicts_path, "verdicts")
    yield f"\nIntervals from {intervals['data']}, {intervals['convention']} convention:"
    yield aligned(interval_table(intervals["intervals"]))
    yield from (f"Warning: {caution}" for caution in verdicts["cautions"])
    if warned := verdicts["surrogates_warned"]:
        yield f"Warning: {len(warned)} surrogates failed a check: {', '.join(warned[:10])}"
    yield f"Report: {Path(report_path).resolve()}"
