"""Limits on Wilson coefficients as limits on the scale of new physics."""

from collections.abc import Iterable, Mapping
from typing import Any


def scale_reach(
    entries: Iterable[Mapping[str, Any]], sm: Mapping[str, float], scale: float
) -> dict[str, dict[str, float | None]]:
    """Return by coefficient and `other_pois` the scale that the 95% interval excludes at |c| = 1.

    The coefficients are given at Λ = ``scale``. An interval's farthest end counts, and the reach
    is None if that is open.
    """
    found: dict[str, dict[str, float | None]] = {}
    for entry in entries:
        if entry["level"] == 95 and not sm[entry["poi"]]:
            ends = [piece[side] for piece in entry["pieces"] for side in ("low", "high")]
            reach = None if None in ends or not any(ends) else scale / max(map(abs, ends)) ** 0.5
            found.setdefault(entry["poi"], {})[entry["other_pois"]] = reach
    return found
