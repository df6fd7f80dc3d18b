"""Which events stay unbinned, which are counted in a bin, and which are not used."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise, product

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, RefinableWarning

OUTSIDE = -2
UNBINNED = -1
MAX_BINS = 100_000


@dataclass(frozen=True)
class Region:
    """A box in the features, binned or not."""

    name: str
    where: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    """Feature to [low, high); None leaves a side open."""
    bins: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Feature to bin edges; the outer bins take what lies beyond. Empty for an unbinned region."""

    def bounds(self, feature: str) -> tuple[float, float]:
        """Return the region's lower and upper bound in a feature, infinite where it is open."""
        low, high = self.where.get(feature, (None, None))
        return -np.inf if low is None else low, np.inf if high is None else high


class Partition:
    """Disjoint regions, and overflow thresholds that cut bins off the unbinned ones."""

    def __init__(
        self, features: Sequence[str], regions: Sequence[Region], overflow: Mapping[str, float]
    ) -> None:
        self.features = list(features)
        self.regions = sorted(regions, key=lambda region: region.name) or [Region("all")]
        self.overflow = dict(sorted(overflow.items()))
        self._check()
        self.labels = [label for region in self.regions for label in self._labels(region)]

    def cells(self, x: NDArray[np.floating], warn: bool = True) -> NDArray[np.intp]:
        """Return for each event its bin's index in `labels`, or UNBINNED, or OUTSIDE.

        An event is in no region that cuts on, or bins, a feature that it lacks. The merge will
        ``warn`` of that, and later steps need not.
        """
        column = dict(zip(self.features, x.T, strict=True))
        cells = np.full(len(x), OUTSIDE)
        lacking = {}
        first = 0
        for region in self.regions:
            inside = np.ones(len(x), dtype=bool)
            for feature in region.where:
                low, high = region.bounds(feature)
                inside &= ~((column[feature] < low) | (column[feature] >= high))
            for feature in [*region.where, *region.bins]:
                missing = inside & np.isnan(column[feature])
                lacking[region.name, feature] = np.flatnonzero(missing)
                inside &= ~missing
            if region.bins:
                index = np.zeros(len(x), dtype=np.intp)
                for feature, edges in sorted(region.bins.items()):
                    position = np.searchsorted(edges[1:-1], column[feature], side="right")
                    index = index * (len(edges) - 1) + position
                cells[inside] = first + index[inside]
            else:
                cells[inside] = UNBINNED
                for offset, (feature, threshold) in enumerate(self.overflow.items()):
                    over = inside & (cells == UNBINNED) & (column[feature] > threshold)
                    cells[over] = first + offset
            first += len(self._labels(region))
        for (name, feature), events in lacking.items():
            if warn and (cells[events] == OUTSIDE).any():
                warnings.warn(
                    f"regions.{name}: events whose {feature} is missing (NaN) are left out. To "
                    "keep them, give them a value in the processor.",
                    RefinableWarning,
                    stacklevel=1,
                )
        return cells

    def _labels(self, region: Region) -> list[str]:
        if not region.bins:
            return [f"{region.name}: {name} > {value:g}" for name, value in self.overflow.items()]
        axes = [
            [f"{feature} {low:g} to {high:g}" for low, high in pairwise(edges)]
            for feature, edges in sorted(region.bins.items())
        ]
        return [f"{region.name}: {', '.join(cell)}" for cell in product(*axes)]

    def _check(self) -> None:
        used = {"overflow": list(self.overflow)}
        for region in self.regions:
            key = f"regions.{region.name}"
            used[key] = [*region.where, *region.bins]
            ordered = [*region.bins.values(), *map(region.bounds, region.where)]
            if any(len(edges) < 2 or np.any(np.diff(edges) <= 0) for edges in ordered):
                raise RefinableError(f"{key}: bounds and bin edges must increase.")
            if np.prod([len(edges) - 1.0 for edges in region.bins.values()]) > MAX_BINS:
                raise RefinableError(f"{key} has more than {MAX_BINS} bins. Use fewer edges.")
        for key, names in used.items():
            if unknown := sorted(set(names) - set(self.features)):
                raise RefinableError(
                    f"{key}: there is no feature {unknown[0]}. "
                    f"The features are {', '.join(self.features)}."
                )
        for one, other in combinations(self.regions, 2):
            spans = [(one.bounds(name), other.bounds(name)) for name in self.features]
            if all(max(a[0], b[0]) < min(a[1], b[1]) for a, b in spans):
                raise RefinableError(
                    f"regions: {one.name} and {other.name} overlap, so events would count twice. "
                    "Separate them in one feature under `where`."
                )
