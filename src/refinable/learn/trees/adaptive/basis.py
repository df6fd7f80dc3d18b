"""The functions that the smooth stage combines: each feature, hinges of it, and products of two."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.learn.samples import Array

Floats = NDArray[np.float32]
Index = NDArray[np.int64]

CHUNK = 2048
"""Events that are expanded at a time."""
GLIMPSE = 50_000
"""Events that suffice for the scales and knots."""
MOST_PAIRED = 40
"""The first so many features enter products. The trees find what the others add."""
LINEAR, CURVED, PRODUCT = range(3)

_HINGES, _FEWEST_KNOTS = 160, 6
_EXTREME = 1e-4
_CENTRE, _INVERSE_SPREAD, _LOWEST, _HIGHEST = range(4)


@dataclass(frozen=True)
class Basis:
    """A constant comes first. Beyond the events that it was made for, every function is flat."""

    scales: Floats
    """Per feature, its centre, inverse spread, and lowest and highest value."""
    knots: Floats
    """(features, knots), standardised. A hinge rises away from the centre."""
    flagged: Index
    """The features that may be missing. They then take their centre, and raise a flag."""

    @classmethod
    def suited_to(cls, x: Floats) -> Self:
        """Return the basis for events like the (events, features) ``x``."""
        x = x[:: len(x) // GLIMPSE + 1]
        count = max(min(_HINGES // x.shape[1], int(0.65 * len(x) ** (1 / 3))), _FEWEST_KNOTS)
        # Closer together in the tails, and most of all in the upper one, where the energy is.
        shares = np.sin(np.pi / 2 * np.linspace(0.9 / count, 1 - 0.4 / count, count)) ** 2
        shares = np.concatenate([[_EXTREME, 0.05, 0.5, 0.95, 1 - _EXTREME], shares])
        scales = np.zeros((x.shape[1], 4), dtype=np.float32)
        knots = np.zeros((x.shape[1], count), dtype=np.float32)
        for feature, column in enumerate(x.T):
            if len(values := np.sort(column[np.abs(column) < 1e30])):
                found = values[(shares * len(values)).astype(int)]
                lowest, low, centre, high, highest = found[:5].tolist()
                spread = (high - low) / 3.3 or (highest - lowest)
                scales[feature] = centre, 1 / spread if spread > 1e-30 else 0, lowest, highest
                knots[feature] = _compressed.py_func(
                    (found[5:] - centre) * scales[feature, _INVERSE_SPREAD]
                )
        return cls(scales, knots, np.flatnonzero(np.isnan(x).any(axis=0)))

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> Self:
        """Return the basis whose fields are among the stored ``arrays``."""
        return cls(*(arrays[field.name] for field in fields(cls)))

    def makeup(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
        """Return the kind and the two features of each function but the constant."""
        features, count = self.knots.shape
        single = np.concatenate([np.repeat(np.arange(features), 1 + count), self.flagged])
        first, second = np.triu_indices(self.paired)
        kinds = [
            np.tile([LINEAR] + [CURVED] * count, features),
            np.full(len(self.flagged), LINEAR),
            np.where(first == second, CURVED, PRODUCT),
        ]
        return np.concatenate(kinds), np.r_[single, first], np.r_[single, second]

    @property
    def unpaired(self) -> int:
        """The number of functions that come before the products."""
        return 1 + len(self.knots) + self.knots.size + len(self.flagged)

    @property
    def paired(self) -> int:
        """The number of features that enter products."""
        return min(len(self.knots), MOST_PAIRED)

    def expand(self, x: Array) -> Floats:
        """Return the (functions, events) values for the (events, features) ``x``."""
        return self._expanded(x, self.paired)

    def linear(self, x: Array) -> Floats:
        """Return those of the functions that are neither hinges nor products."""
        return replace(self, knots=self.knots[:, :0].copy())._expanded(x, 0)

    def _expanded(self, x: Array, paired: int) -> Floats:
        out = np.empty((self.unpaired + paired * (paired + 1) // 2, len(x)), np.float32)
        squashed = np.empty((paired, len(x)), np.float32)
        with np.errstate(over="ignore"):
            by_feature = np.array(x.T, dtype=np.float32, order="C")
        fill_unpaired(out, squashed, by_feature, self.scales, self.knots, self.flagged)
        _fill_products(out[self.unpaired :], squashed)
        return out


@kernel(inline="always")
def _compressed(z: Any) -> Any:
    """Nearly z up to 4, and its root far beyond."""
    return z / np.sqrt(np.sqrt(np.float32(1) + z * z * np.float32(1 / 64)))


@kernel()
def fill_unpaired(
    out: Floats, squashed: Floats, x: Floats, scales: Floats, knots: Floats, flagged: Index
) -> None:
    """Fill in the functions before the products, and their factors, from (features, events)."""
    zero, one, far, events = np.float32(0), np.float32(1), np.float32(1e4), x.shape[1]
    out[0], row = one, 1
    for feature in range(len(x)):
        centre, inverse = scales[feature, _CENTRE], scales[feature, _INVERSE_SPREAD]
        lowest, highest = scales[feature, _LOWEST], scales[feature, _HIGHEST]
        for i in range(events):
            value = centre if np.isnan(x[feature, i]) else min(max(x[feature, i], lowest), highest)
            out[row, i] = _compressed(min(max((value - centre) * inverse, -far), far))
        for i in range(events if feature < len(squashed) else 0):
            z = out[row, i]
            squashed[feature, i] = z / np.sqrt(one + z * z * np.float32(1 / 6))
        linear, row = row, row + 1
        for place in range(knots.shape[1]):
            knot = knots[feature, place]
            side = one if knot >= 0 else -one
            for i in range(events):
                out[row, i] = max(side * (out[linear, i] - knot), zero)
            row += 1
    for feature in flagged:
        for i in range(events):
            out[row, i] = np.isnan(x[feature, i])
        row += 1


@kernel()
def _fill_products(out: Floats, squashed: Floats) -> None:
    row = 0
    for first in range(len(squashed)):
        for second in range(first, len(squashed)):
            a, b, product = squashed[first], squashed[second], out[row]
            for i in range(len(product)):
                product[i] = a[i] * b[i]
            row += 1
