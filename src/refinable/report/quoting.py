"""Which intervals are the ones to quote."""

from collections.abc import Mapping
from typing import Any

from refinable.inference.interval_table import as_quoted
from refinable.polynomial import MANY_POIS
from refinable.report.summary import interval_text, listed

Stored = Mapping[str, Any]

_KEPT = ("poi", "other_pois", "level", "best_fit", "pieces")


def quoted_intervals(
    intervals: Stored, replicas: Stored | None, toys: Mapping[str, Stored]
) -> dict[str, Any]:
    """Return the stored ``intervals``, with better ones in their place and `notes` that say so.

    Their own toys' are better than the asymptotic ones. The ``replicas``' are better if the
    likelihood lacks the simulation's statistics. Otherwise those of a study in ``toys`` are, if it
    shows that Wilks' theorem fails and finds both ends.
    """
    entries = [{key: entry[key] for key in _KEPT} for entry in as_quoted(intervals["intervals"])]
    pairs = zip(entries, intervals["intervals"], strict=True)
    moved = dict.fromkeys(own["poi"] for own, other in pairs if own["pieces"] != other["pieces"])
    notes = [f"χ² does not hold for {listed(moved)}, so the thresholds are from toys."] * bool(
        moved
    )
    if moved and len({entry["poi"] for entry in entries}) > MANY_POIS:
        notes.append("With so many POIs profiled, an interval can still cover somewhat too little.")
    if replicas and "without_simulation_statistics" not in intervals:
        pairs = zip(entries, replicas["intervals"], strict=True)
        entries = [entry | {"pieces": other["widened"]} for entry, other in pairs]
        notes = [f"They are widened for the simulation's size by {replicas['replicas']} replicas."]
        toys = {}
    several = len({entry["poi"] for entry in entries}) > 1
    for name, study in toys.items():
        calibrated = study["calibrated_intervals"]
        ends = [p[side] for own in calibrated.values() for p in own for side in ("low", "high")]
        holds = all(point["wilks_holds"] for point in study["points"])
        if holds or not (ends and all(calibrated.values())) or None in ends:
            continue
        poi, mode = study["pois"][0], study["other_pois"] if several else "fixed"
        for entry in entries:
            if (entry["poi"], entry["other_pois"]) == (poi, mode):
                entry["pieces"] = calibrated[str(entry["level"])]
        others = f" with the others {mode}" * several
        notes.append(
            f"Wilks' theorem fails for {poi}{others}, so its intervals are from the toys {name}."
        )
    bounds = {e["poi"]: e["bounds"] for e in intervals["intervals"] if "bounds" in e}
    for poi, (low, high) in bounds.items():
        allowed = interval_text([{"low": low, "high": high, "converged": True}])
        notes.append(f"{poi} is bounded to {allowed}, and an interval may end at that bound.")
    about = {key: intervals[key] for key in ("data", "convention", "meaning")}
    return about | {"notes": notes, "intervals": entries}
