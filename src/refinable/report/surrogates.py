"""The report's table of surrogates and their verdicts."""

from pathlib import Path
from typing import Any

from refinable.model.channel import Channel
from refinable.report import findings
from refinable.storage import read_json


def surrogate_row(channel: Channel, summary: str, figure: str) -> dict[str, Any]:
    """Return one surrogate's row, from the paths of its diagnostics."""
    stored = read_json(summary, "diagnostics")
    process, name = Path(summary).parent.name, Path(summary).stem
    checks = stored["checks"]
    if name != "ratio":  # a classifier constrains nothing by itself
        noise = findings.training_noise(stored, channel.yields[process])
        checks += [{"name": "noise", "passed": False, "finding": noise}] * bool(noise)
    return {
        "process": f"{channel.name}/{process}" if channel.name else process,
        "name": name,
        "figure": figure,
        "checks": checks,
        "passed": all(check["passed"] for check in checks),
        "flat": all(entry["slope"] is None for entry in stored["calibrations"]),
        **{
            key: stored[key]
            for key in ("learner", "held_out_events", "two_sample", "held_out_loss")
        },
    }


def with_compared(
    used: list[dict[str, Any]], compared: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Return the rows in ``used``, each followed by the one that it is compared with."""
    second = {(row["process"], row["name"]): row for row in compared}
    rows = []
    for row in used:
        rows.append(row | {"compared": False})
        if other := second.get((row["process"], row["name"])):
            rows.append(other | {"compared": True})
    return rows
