"""What a finished run prints, which is what to quote."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from refinable.report.summary import aligned, interval_table
from refinable.storage import read_json

SCOPE = "The checks need not notice a background or an uncertainty that the config leaves out."


def closing_lines(verdicts_path: str, report_path: str) -> Iterator[str]:
    """Yield the verdict, the intervals, the warnings and the report's place."""
    verdicts = read_json(verdicts_path, "verdicts")
    quoted, expected = verdicts["quoted"], verdicts["expected"]
    yield f"\n{verdicts['headline']}."
    yield SCOPE
    yield from verdicts["statements"]
    yield " ".join(
        [f"Intervals from {quoted['data']}, {quoted['convention']} convention:", *quoted["notes"]]
    )
    yield aligned(interval_table(quoted["intervals"], best_fits=bool(expected)))
    if expected:
        yield "Expected in the SM, in the same convention:"
        yield aligned(interval_table(expected))
    yield from (f"Warning: {warning}" for warning in all_warnings(verdicts))
    yield f"Report: {Path(report_path).resolve()}"


def all_warnings(verdicts: Mapping[str, Any]) -> Iterator[str]:
    """Yield the cautions of verdicts.json, and then one for the surrogates that failed a check."""
    yield from verdicts["cautions"]
    if warned := verdicts["surrogates_warned"]:
        yield f"{len(warned)} surrogates failed a check: {', '.join(warned[:10])}"
