"""What a finished run prints, which is what to quote."""

from collections.abc import Iterator
from pathlib import Path

from refinable.report.summary import aligned, interval_table
from refinable.storage import read_json


def closing_lines(verdicts_path: str, report_path: str) -> Iterator[str]:
    """Yield the verdict, the intervals, the warnings and the report's place."""
    verdicts = read_json(verdicts_path, "verdicts")
    quoted, expected = verdicts["quoted"], verdicts["expected"]
    yield f"\n{verdicts['headline']}."
    yield from verdicts["statements"]
    yield " ".join(
        [f"Intervals from {quoted['data']}, {quoted['convention']} convention:", *quoted["notes"]]
    )
    yield aligned(interval_table(quoted["intervals"], best_fits=bool(expected)))
    if expected:
        yield "Expected in the SM:"
        yield aligned(interval_table(expected))
    yield from (f"Warning: {caution}" for caution in verdicts["cautions"])
    if warned := verdicts["surrogates_warned"]:
        yield f"Warning: {len(warned)} surrogates failed a check: {', '.join(warned[:10])}"
    yield f"Report: {Path(report_path).resolve()}"
