"""The ranges that POIs are confined to, such as μ ≥ 0."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf

from refinable.errors import RefinableError

Bounds = Mapping[str, Sequence[float | None]]
"""By POI its [low, high], with None for an open side."""


def ends_of(bounds: Bounds, name: str) -> tuple[float, float]:
    """Return the lower and the upper bound of a parameter, infinite where it has none."""
    low, high = bounds.get(name, (None, None))
    return -inf if low is None else low, inf if high is None else high


def checked_bounds(
    bounds: Bounds, sm: Mapping[str, float], injected: Mapping[str, float]
) -> dict[str, list[float | None]]:
    """Return the ``bounds`` that close a side. They must hold the SM and the ``injected`` point."""
    for name in bounds:
        if name not in sm:
            raise RefinableError(f"bounds: there is no POI {name}. There are: {', '.join(sm)}.")
        low, high = ends_of(bounds, name)
        for what, value in (("SM", sm[name]), ("injected", injected.get(name, sm[name]))):
            if not low <= value <= high:
                raise RefinableError(
                    f"bounds.{name}: [{low:g}, {high:g}] leaves out the {what} value {value:g}. "
                    "Widen them."
                )
    return {
        name: [None if abs(end) == inf else float(end) for end in ends_of(bounds, name)]
        for name in sorted(bounds)
        if ends_of(bounds, name) != (-inf, inf)
    }


def common_bounds(parts: Iterable[Bounds]) -> Bounds:
    """Return the ranges that all of these allow."""
    found: dict[str, tuple[float, float]] = {}
    for bounds in parts:
        for name in bounds:
            lows, highs = zip(ends_of(found, name), ends_of(bounds, name), strict=True)
            found[name] = max(lows), min(highs)
    return found
