"""The map from predictions to columns in likelihoods of format version 2.

Nothing makes one any more. `response_map`, which took its place, shares `Scores` and `Polynomial`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.model import paging
from refinable.model.noise import FIRST_SHAPE_COLUMN, ONES_COLUMN, WEIGHT_COLUMN
from refinable.model.response_map import Array, Columns, Polynomial, Scores, flattened

_LARGEST_AXIS = 8.0  # standard deviations
_FILLED_AT_ONCE = 1 << 12


class Table(NamedTuple):
    """Rows with their final fractions and weights, and with their other columns as predicted."""

    columns: Columns
    weight: Array
    """Each row's a = E[w²]/E[w], or 0 without the simulation's statistics."""


@dataclass(frozen=True)
class Preparation:
    """The fractions and the weight a, as functions of a few axes along which the POIs act."""

    fractions: NDArray[np.intp]
    axes: Scores
    tilts: Array
    """(processes, 1 + axes): what is added to the logarithm of each fraction."""
    mean_weights: Array
    knots: Array
    """(axes, knots)"""
    log_weights: Array
    """At the knots, what is added to log a."""

    def coordinates(self, predicted: Columns) -> Array:
        """Return the rows' places on the axes, as (axes, rows)."""
        return self.axes.on(predicted).clip(-_LARGEST_AXIS, _LARGEST_AXIS)

    def apply(self, predicted: Columns) -> Table:
        """Tilt the fractions in ``predicted`` itself, and return it with the rows' weights."""

        def piece(part: slice) -> Array:
            columns, factor = predicted[:, part], 1.0
            if self.tilts.any() or self.log_weights.any():
                place = self.coordinates(columns)
            if self.tilts.any():
                shares = self.tilted(columns, place)
                columns[self.fractions] = shares / shares.sum(axis=0)
            for axis in np.flatnonzero(self.log_weights.any(axis=1)):
                factor *= np.exp(np.interp(place[axis], self.knots[axis], self.log_weights[axis]))
            return factor * (self.mean_weights @ columns[self.fractions])

        return Table(predicted, paging.filled(predicted.shape[1:], piece))

    def tilted(self, predicted: Columns, place: Array) -> Array:
        """Return the fractions up to a factor on each row, given the rows' `coordinates`."""
        factors: Array = np.exp(self.tilts[:, :1] + self.tilts[:, 1:] @ place)
        return factors * predicted[self.fractions]


RATE, FRACTION, FIRST_TERM = range(3)


class Functions(NamedTuple):
    """What a response is measured on: 1 + a, the fraction, the scores, and the directions."""

    own: Array
    """All but the shared directions."""
    directions: Array
    predicted: Array
    """The columns that the scores are made from."""

    @classmethod
    def of(
        cls, table: Table, fraction: int, place: slice, directions: Array, rows: Any = slice(None)
    ) -> "Functions":
        """Return those of the columns at ``place``, on some ``rows`` of a table."""
        predicted = table.columns[place, rows].astype(np.float64)
        own = np.empty((FIRST_TERM + len(predicted), predicted.shape[1]))
        own[RATE], own[FRACTION] = 1 + table.weight[rows], table.columns[fraction, rows]
        np.multiply(own[FRACTION], predicted, out=own[FIRST_TERM:])
        return cls(own, directions[:, rows], predicted)

    def combined(self, factors: Array) -> Array:
        """Return (combinations, rows) for the (combinations, functions) ``factors``."""
        of_own, of_shared = factors[..., : len(self.own)], factors[..., len(self.own) :]
        found = np.dot(of_own, self.own)
        if of_shared.any():
            found += of_shared @ self.directions
        return found


@dataclass(frozen=True)
class Remix:
    """Some of a process's columns, as combinations of themselves and of the shared directions."""

    fraction: int
    first: int
    own: Array
    """(terms, 1 + terms), of 1 and the predictions."""
    shared: Array
    """(terms, functions), of the `Functions` over the process's fraction."""
    floor: float
    """The least fraction that is divided by."""

    @property
    def place(self) -> slice:
        """The columns that it replaces."""
        return slice(self.first, self.first + len(self.own))

    def on(self, functions: Functions) -> Array:
        """Return the new columns."""
        new = np.dot(self.own[:, 1:], functions.predicted)
        new += self.own[:, :1]
        if self.shared.any():
            new += functions.combined(self.shared) / np.maximum(functions.own[FRACTION], self.floor)
        return new


@dataclass(frozen=True)
class Matching:
    directions: Scores
    remixes: Sequence[Remix]
    polynomials: Sequence[Polynomial]
    noise_shapes: Array
    """(shapes, directions)"""
    preparation: Preparation

    @property
    def used_columns(self) -> set[int]:
        """The predictions that other columns are made from."""
        return set(self.directions.columns.tolist())

    def apply(self, out: Columns, width: int, _: object, needed: Collection[int] | None) -> None:
        """Turn the first ``width`` columns, as predicted, into all that ``out`` has room for."""
        table, first = self.preparation.apply(out[:width]), width + FIRST_SHAPE_COLUMN
        remixes = [
            remix
            for remix in self.remixes
            if needed is None or any(c in needed for c in range(remix.first, remix.place.stop))
        ]

        def piece(part: slice) -> None:
            own, given = out[:, part], Table(table.columns[:, part], table.weight[part])
            directions = self.directions.on(given.columns)
            for remix in remixes:
                functions = Functions.of(given, remix.fraction, remix.place, directions)
                own[remix.place] = remix.on(functions)
            for polynomial in self.polynomials:
                own[polynomial.place] = polynomial.on(own[polynomial.place])
            if len(out) > width:
                own[width + WEIGHT_COLUMN], own[width + ONES_COLUMN] = given.weight, 1
                own[first : first + len(self.noise_shapes)] = self.noise_shapes @ directions

        list(paging.each(piece, jit.pieces(out.shape[1], _FILLED_AT_ONCE)))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the whole map as arrays, named by their paths of fields."""
        return dict(flattened(self, ""))

    @classmethod
    def of(cls, arrays: Mapping[str, NDArray[Any]]) -> "Matching":
        """Return the map that `arrays` gave."""

        def part(kind: type, prefix: str, **given: Any) -> Any:
            names = (each.name for each in fields(kind) if each.name not in given)
            return kind(**{name: arrays[prefix + name][()] for name in names}, **given)

        def parts(kind: type, name: str) -> list[Any]:
            count = sum(key.startswith(f"{name}.") and key.endswith(".first") for key in arrays)
            return [part(kind, f"{name}.{number}.") for number in range(count)]

        return cls(
            part(Scores, "directions."),
            parts(Remix, "remixes"),
            parts(Polynomial, "polynomials"),
            arrays["noise_shapes"],
            part(Preparation, "preparation.", axes=part(Scores, "preparation.axes.")),
        )


Calibration = Matching  # its released name
