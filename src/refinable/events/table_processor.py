"""A processor for flat tables, which needs no code."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from refinable.errors import RefinableError


class TableProcessor:
    """Takes columns as features. A cut ``{column: [low, high]}`` keeps low ≤ value < high."""

    def __init__(
        self, features: Sequence[str], cuts: Mapping[str, Sequence[float | None]] | None = None
    ) -> None:
        is_list = isinstance(features, list | tuple) and all(isinstance(f, str) for f in features)
        if not is_list or not features or len(set(features)) != len(features):
            raise RefinableError(f"`features` must list distinct column names, not {features!r}.")
        self.features = list(features)
        self.cuts = cuts or {}
        if not isinstance(self.cuts, Mapping) or not all(map(_is_range, self.cuts.values())):
            raise RefinableError(
                f"`cuts` must map columns to [low, high], with null for an open end, not {cuts!r}."
            )
        self.requires = tuple(dict.fromkeys([*self.features, *self.cuts]))

    def process(self, events: Any) -> dict[str, dict[str, Any]]:
        """Take a chunk of a table, and return its cuts and features."""
        cuts = {}
        for name, (low, high) in self.cuts.items():
            values = np.asarray(events[name])
            if low is not None:
                cuts[f"{name} >= {low:g}"] = values >= low
            if high is not None:
                cuts[f"{name} < {high:g}"] = values < high
        return {"cuts": cuts, "features": {name: events[name] for name in self.features}}


def _is_range(limits: Any) -> bool:
    if not isinstance(limits, list | tuple) or len(limits) != 2:
        return False
    numbers = all(limit is None or isinstance(limit, Real) for limit in limits)
    return numbers and (None in limits or limits[0] < limits[1])
