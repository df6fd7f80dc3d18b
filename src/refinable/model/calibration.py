"""The stored map from the surrogates' predictions to the columns of the likelihood.

`calibrate` finds it at the merge. Every step is a function of one event's predictions alone, so
the published model applies it to new events.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.learn.positivity import made_positive
from refinable.model.noise import FIRST_SHAPE_COLUMN, ONES_COLUMN, WEIGHT_COLUMN

Array = NDArray[np.float64]
Columns = NDArray[np.float32]

_LARGEST_AXIS = 8.0  # standard deviations
_SPAN = 1 << 16


class Table(NamedTuple):
    """Rows with their final fractions and weights, and with their other columns as predicted."""

    columns: Columns
    weight: Array
    """Each row's a = E[w²]/E[w], or 0 without the simulation's statistics."""


@dataclass(frozen=True)
class Scores:
    """Linear combinations of 1 and of the scores, a column times its process's fraction."""

    columns: NDArray[np.intp]
    fractions: NDArray[np.intp]
    """Each column's fraction, which for a fraction is the column itself."""
    matrix: Array
    """(combinations, 1 + columns)"""

    def on(self, columns: Columns) -> Array:
        """Return the combinations on the rows of ``columns``, as (combinations, rows)."""
        scores = columns[self.fractions].astype(np.float64)
        terms = self.columns != self.fractions
        scores[terms] *= columns[self.columns[terms]]
        return self.matrix[:, :1] + self.matrix[:, 1:] @ scores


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
        """Return a copy of ``predicted`` with its fractions tilted, and the rows' weights."""
        columns, place = predicted.copy(), self.coordinates(predicted)
        if self.tilts.any():
            shares = columns[self.fractions] * np.exp(self.tilts[:, :1] + self.tilts[:, 1:] @ place)
            columns[self.fractions] = shares / shares.sum(axis=0)
        factor = np.exp(sum(map(np.interp, place, self.knots, self.log_weights)))
        return Table(columns, factor * (self.mean_weights @ columns[self.fractions]))


@dataclass(frozen=True)
class Remix:
    """Some of a process's columns, as combinations of themselves and of the shared directions."""

    fraction: int
    first: int
    own: Array
    """(terms, 1 + terms), of 1 and the predictions."""
    shared: Array
    """(terms, functions), of the `functions` over the process's fraction."""
    floor: float
    """The least fraction that is divided by."""

    @property
    def place(self) -> slice:
        """The columns that it replaces."""
        return slice(self.first, self.first + len(self.own))

    def on(self, table: Table, directions: Array) -> Array:
        """Return the new columns, given the shared directions on the same rows."""
        new = self.own[:, :1] + self.own[:, 1:] @ table.columns[self.place]
        if self.shared.any():
            added = self.shared @ functions(table, self.fraction, self.place, directions)
            new += added / np.maximum(table.columns[self.fraction], self.floor)
        return new


RATE, FRACTION, FIRST_TERM = range(3)


def functions(table: Table, fraction: int, place: slice, directions: Array) -> Array:
    """Return what a response is measured on: 1 + a, the fraction, the scores, the directions."""
    share = table.columns[fraction].astype(np.float64)
    return np.vstack([1 + table.weight, share, share * table.columns[place], directions])


@dataclass(frozen=True)
class Polynomial:
    """What is done to a process's SMEFT terms after they are remixed."""

    first: int
    projection: Array
    """(terms, terms): removes the directions that the simulation leaves flat."""
    units: Array
    congruence: Array
    """Those of `made_positive`, or empty if the terms need no such map."""

    @property
    def place(self) -> slice:
        """The columns that it acts on."""
        return slice(self.first, self.first + len(self.projection))

    def on(self, terms: Array) -> Array:
        """Return the (terms, rows) made flat and positive."""
        terms = self.projection @ terms
        if not self.units.size:
            return terms
        arrays = {"units": self.units, "congruence": self.congruence}
        return self.projection @ made_positive(terms.T.copy(), arrays).T


@dataclass(frozen=True)
class Calibration:
    directions: Scores
    remixes: Sequence[Remix]
    polynomials: Sequence[Polynomial]
    noise_shapes: Array
    """(shapes, directions)"""
    preparation: Preparation | None = None
    """Bins need none, and no new rows are added to them."""

    def apply(self, predicted: Columns, width: int) -> Columns:
        """Return the likelihood's ``width`` columns, from the surrogates' predictions."""
        assert self.preparation
        out = np.zeros((width, predicted.shape[1]), dtype=np.float32)
        for start in range(0, out.shape[1], _SPAN):
            part = slice(start, start + _SPAN)
            self.fill(out[:, part], self.preparation.apply(predicted[:, part]))
        return out

    def fill(self, out: Columns, table: Table, first_shape: int = 0) -> None:
        """Write the columns of a table's rows into ``out``, those of the noise if it has room."""
        width, directions = len(table.columns), self.directions.on(table.columns)
        out[:width] = table.columns
        for remix in self.remixes:
            out[remix.place] = remix.on(table, directions)
        for polynomial in self.polynomials:
            out[polynomial.place] = polynomial.on(out[polynomial.place].astype(np.float64))
        if len(out) > width:
            out[width + WEIGHT_COLUMN], out[width + ONES_COLUMN] = table.weight, 1
            first = width + FIRST_SHAPE_COLUMN + first_shape
            out[first : first + len(self.noise_shapes)] = self.noise_shapes @ directions

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the whole map as arrays, named by their paths of fields."""
        return dict(_flattened(self, ""))

    @classmethod
    def of(cls, arrays: Mapping[str, NDArray[Any]]) -> "Calibration":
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


def _flattened(value: Any, name: str) -> list[tuple[str, NDArray[Any]]]:
    if hasattr(value, "__dataclass_fields__"):
        members = [(each.name, getattr(value, each.name)) for each in fields(value)]
    elif isinstance(value, list):
        members = [(str(number), item) for number, item in enumerate(value)]
    else:
        return [(name.removesuffix("."), np.asarray(value))]
    return [pair for key, item in members for pair in _flattened(item, f"{name}{key}.")]
