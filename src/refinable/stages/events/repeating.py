"""Whether the analyst's code gives the same when it is run again."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet

_ROUNDING = 1e-5  # a library may sum in another order each time


def compared_in(events: EventSet) -> dict[str, Any]:
    """Return the parts of an event set that must repeat, with a cause before its effects."""
    found: dict[str, Any] = {f"the cut `{s.step}`": np.array([s.events]) for s in events.cutflow}
    found["the selected events"] = events.ids
    found |= {f"the feature `{n}`": x for n, x in zip(events.features, events.x.T, strict=True)}
    return found | {"the weights": events.weight}


def require_repeatable(work: Callable[[], dict[str, Any]]) -> None:
    """Call ``work`` twice, and raise an error that names the first array to differ."""
    first = work()
    with warnings.catch_warnings(action="ignore"):
        second = work()
    for name, values in first.items():
        if name not in second or not _agree(values, second[name]):
            raise RefinableError(
                f"A second run on the same events gives another result for {name}, so each "
                "variation would differ from the nominal by chance. Draw random numbers from the "
                'events\' ids: `refinable.seeds.uniform_from_ids(events.event_id, "purpose")`.'
            )


def _agree(first: NDArray[Any], second: NDArray[Any]) -> bool:
    if first.shape != second.shape or first.dtype.kind != "f":
        return np.array_equal(first, second)
    return np.allclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True)
