"""The stored map from the surrogates' predictions to the columns of the likelihood.

`matching` finds it at the merge, and docs/coverage.md gives its equations under the same names.
Every step is a function of one event's predictions and its fold, so the published model applies it
to new events. All steps but the last work at the reference, where signals have been rescaled.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NamedTuple, Self, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from refinable import jit
from refinable.learn.positivity import made_positive
from refinable.model import paging
from refinable.model.noise import FIRST_SHAPE_COLUMN, ONES_COLUMN, WEIGHT_COLUMN

Array = NDArray[np.float64]
Columns = NDArray[np.float32]
Index = NDArray[np.intp]

_LARGEST_AXIS = 8.0  # standard deviations
_TINY = 1e-35
_FILLED_AT_ONCE = 1 << 12


class Table(NamedTuple):
    """Rows with their final fractions, and with their other columns as predicted."""

    columns: Columns
    weight: Array
    """a = E[w²]/E[w], or 0 without the simulation's statistics."""
    damping: Array
    """d = (1 + a)(1 + y), by which a fit at the limits divides a row's part."""
    rungs: Array
    folds: Index

    def part(self, rows: slice | Index) -> "Table":
        """Return some of the rows."""
        return Table(*(each[..., rows] for each in self))  # type: ignore[arg-type]


def by_fold(matrices: Array, values: Array, folds: Index) -> Array:
    """Return each row of the (inputs, rows) ``values`` times the matrix of its fold."""
    if len(matrices) == 1:
        return matrices[0] @ values
    found, by_row = np.empty((len(folds), matrices.shape[1])), np.ascontiguousarray(values.T)
    for fold, matrix in enumerate(matrices):
        rows = np.flatnonzero(folds == fold)
        found[rows] = by_row.take(rows, axis=0) @ matrix.T
    return found.T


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
class Ladder:
    """A signal's scores at any strength: u/(u + c) for its odds u and a few c, the rungs."""

    fractions: Index
    signals: Array
    """(signals, processes): 1 where a process has that signal strength."""
    growth: Scores
    """y, the mean of the quadratic SMEFT terms at the expected limits."""
    bounds: Array
    """(2, signals): of log u. Beyond them a sample has too few events to measure the odds."""
    climbs: Index
    """For each rung, which u it takes."""
    knots: Array
    """For each rung, log c."""

    def heights(self, predicted: Columns) -> Array:
        """Return the log u without their bounds, and then 1 + y, as (signals + 1, rows)."""
        shares = predicted[self.fractions].astype(np.float64)
        background = self.signals.sum(axis=0) == 0
        rest = background[None] if background.any() else 1 - self.signals
        odds = (self.signals @ shares + _TINY) / (rest @ shares + _TINY)
        return np.vstack([np.log(odds), 1 + self.growth.on(predicted).clip(0)])

    def bounded(self, heights: Array) -> Array:
        """Return the log u within their bounds."""
        return heights[:-1].clip(*self.bounds[:, :, None])

    def rungs(self, heights: Array) -> Array:
        """Return the u/(u + c), as (rungs, rows)."""
        return np.asarray(expit(self.bounded(heights)[self.climbs] - self.knots[:, None]))

    def table(self, columns: Columns, heights: Array, weight: Array, folds: Index) -> Table:
        """Return the table of rows with these `heights` and this a."""
        damping = (1 + weight) * heights[-1]
        return Table(columns, weight, damping, self.rungs(heights), folds)


@dataclass(frozen=True)
class Weighing:
    """Each unbinned row's fractions g and its weight a, as functions of a few features."""

    ladder: Ladder
    axes: Scores
    tilts: Array
    """(processes, features): what is added to log g."""
    tilt_noise: Array
    """(signals, hidden, features): a standard deviation of each signal's tilt."""
    tilt_columns: Index
    """(processes, signals, hidden): where they go."""
    mean_weights: Array
    weight_knots: Array
    """(features, knots)"""
    log_weights: Array
    """At those knots, what is added to log a."""

    def features(self, predicted: Columns, heights: Array) -> Array:
        """Return 1, the signals' log odds and their rungs, and the axes, as (features, rows)."""
        ladder = self.ladder
        axes = self.axes.on(predicted) / heights[-1]
        bounded = (
            ladder.bounded(heights),
            ladder.rungs(heights),
            axes.clip(-_LARGEST_AXIS, _LARGEST_AXIS),
        )
        return np.vstack([np.ones(heights.shape[1]), *bounded])

    def untilted(self, predicted: Columns, heights: Array) -> Array:
        """Return log g up to a constant on each row, with the signals' odds within their bounds."""
        beyond = self.ladder.bounded(heights) - heights[:-1]
        shares = predicted[self.ladder.fractions].astype(np.float64)
        return np.log(shares + _TINY) + self.ladder.signals.T @ beyond

    def apply(self, predicted: Columns, folds: Index) -> Table:
        """Tilt the fractions in ``predicted`` itself, and return it as a table."""
        ladder = self.ladder
        heights = ladder.heights(predicted)
        shares, factor = predicted[ladder.fractions].astype(np.float64), 1.0
        if self.tilts.any() or self.log_weights.any():
            features = self.features(predicted, heights)
        if self.tilts.any():
            shares = normalised(self.untilted(predicted, heights) + self.tilts @ features)
            predicted[ladder.fractions] = shares
            for signal, noise in enumerate(self.tilt_noise):
                own = ladder.signals[signal]
                changes = (own[:, None] - own @ shares)[:, None] * (noise @ features)
                predicted[self.tilt_columns[:, signal]] = changes
        for n in np.flatnonzero(self.log_weights.any(axis=1)):
            factor *= np.exp(np.interp(features[n], self.weight_knots[n], self.log_weights[n]))
        return ladder.table(predicted, heights, factor * (self.mean_weights @ shares), folds)


def normalised(logs: Array) -> Array:
    """Return the fractions that have these logarithms, up to a constant on each row."""
    shares = np.exp(logs - logs.max(axis=0))
    return np.asarray(shares / shares.sum(axis=0))


@dataclass(frozen=True)
class Directions:
    """The functions D that all responses are measured along, orthogonal within each fold."""

    columns: Index
    fractions: Index
    """Each column's fraction, which for a fraction is the column itself."""
    matrices: Array
    """(folds, directions, inputs)"""

    def inputs(self, table: Table) -> Array:
        """Return 1, the scores (a column times its fraction) and the rungs, as (inputs, rows)."""
        scores = table.columns[self.fractions].astype(np.float64)
        terms = self.columns != self.fractions
        scores[terms] *= table.columns[self.columns[terms]]
        return np.vstack([np.ones(len(table.weight)), scores, table.rungs])


@dataclass(frozen=True)
class Dictionary:
    """The functions φ that a relative change of some processes is made of: 1 and the D/h.

    Here h = max(g, floor) for their fraction g, so that g·φ is D wherever they matter.
    """

    fractions: Index
    floor: float

    def share(self, table: Table) -> Array:
        """Return g."""
        return table.columns[self.fractions].sum(axis=0, dtype=np.float64)

    def on(self, table: Table, directions: Directions) -> tuple[Array, Array]:
        """Return the (functions, rows) φ, and h."""
        share, inputs = self.share(table), directions.inputs(table)
        divisor = np.maximum(share, self.floor)
        if (share < divisor).any():  # their own predictions need no division
            own = 1 + np.flatnonzero(np.isin(directions.fractions, self.fractions))
            inputs[own] *= divisor / np.maximum(share, _TINY)
        values = by_fold(directions.matrices, inputs, table.folds) / divisor
        return np.vstack([np.ones(len(share)), values]), divisor


@dataclass(frozen=True)
class Mix:
    """One process's terms: each is a multiple of its prediction, plus a combination of the φ."""

    dictionary: Dictionary
    columns: Index
    scales: Array
    matrices: Array
    """(folds, terms, functions)"""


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

    def on(self, terms: NDArray[np.floating]) -> Array:
        """Return the (terms, rows) made flat and positive."""
        terms = self._flat(terms.astype(np.float64))
        if not self.units.size:
            return terms
        arrays = {"units": self.units, "congruence": self.congruence}
        return self._flat(made_positive(terms.T, arrays, np.float32).T)

    def _flat(self, terms: Array) -> Array:
        has_flat_direction = (self.projection != np.eye(len(terms))).any()
        return self.projection @ terms if has_flat_direction else terms


@dataclass(frozen=True)
class Shapes:
    """The hidden shapes F of the background or of one signal: g times a combination of the φ."""

    dictionary: Dictionary
    first: int
    matrix: Array
    """(shapes, functions)"""


@dataclass(frozen=True)
class ResponseMap:
    directions: Directions
    mixes: list[Mix]
    polynomials: list[Polynomial]
    shapes: list[Shapes]
    fractions: Index
    scales: Array
    """For each process, its SM yield over that at the reference."""
    weighing: Weighing | None = None
    """Bins need none, and no new rows are added to them."""

    @property
    def used_columns(self) -> set[int]:
        """The predictions that other columns are made from."""
        assert self.weighing
        used = self.directions, self.weighing.axes, self.weighing.ladder.growth
        return {column for each in used for column in each.columns.tolist()}

    def apply(self, out: Columns, width: int, folds: Index, needed: Collection[int] | None) -> None:
        """Turn the first ``width`` columns, as predicted, into all that ``out`` has room for."""

        def piece(part: slice) -> None:
            assert self.weighing
            self.finish(out[:, part], self.weighing.apply(out[:width, part], folds[part]), needed)

        list(paging.each(piece, jit.pieces(len(folds), _FILLED_AT_ONCE)))

    def finish(self, out: Columns, table: Table, needed: Collection[int] | None = None) -> Array:
        """Change ``out``, which starts with a table's columns. Return the SM over the reference.

        If only some of the terms' columns are ``needed``, the others may stay as predicted.
        """
        width, mixed, known = len(table.columns), [], dict[bytes, Array]()

        def functions(dictionary: Dictionary) -> Array:
            if (key := dictionary.fractions.tobytes()) not in known:
                known[key] = dictionary.on(table, self.directions)[0]
            return known[key]

        for mix in self.mixes:
            own = np.isin(mix.columns, mix.columns if needed is None else list(needed))
            new = by_fold(mix.matrices[:, own], functions(mix.dictionary), table.folds)
            new += mix.scales[own, None] * table.columns[mix.columns[own]]
            mixed.append((mix.columns[own], new))
        shares = self.scales[:, None] * table.columns[self.fractions]
        total = shares.sum(axis=0) if (self.scales != 1).any() else np.ones(len(table.weight))
        total[total == 0] = 1  # an empty bin
        if len(out) > width:
            out[width + WEIGHT_COLUMN], out[width + ONES_COLUMN] = table.weight * total, 1
            for each in self.shapes:
                share = shares[np.isin(self.fractions, each.dictionary.fractions)].sum(axis=0)
                place = out[width + FIRST_SHAPE_COLUMN + each.first :][: len(each.matrix)]
                place[:] = each.matrix @ functions(each.dictionary) * (share / total)
        for columns, new in mixed:
            out[columns] = new
        for polynomial in self.polynomials:
            out[polynomial.place] = polynomial.on(out[polynomial.place])
        out[self.fractions] = shares / total
        return total

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the whole map as arrays, named by their paths of fields."""
        return dict(flattened(self, ""))

    @classmethod
    def of(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Return the map that `arrays` gave."""
        return _restored(cls, "", arrays)


def flattened(value: Any, name: str) -> list[tuple[str, NDArray[Any]]]:
    """Return the arrays within nested records and lists, each with its path from ``name``."""
    if hasattr(value, "__dataclass_fields__"):
        members = [(each.name, getattr(value, each.name)) for each in fields(value)]
    elif isinstance(value, list):
        members = [(str(number), item) for number, item in enumerate(value)]
    else:
        return [(name.removesuffix("."), np.asarray(value))]
    return [pair for key, item in members for pair in flattened(item, f"{name}{key}.")]


def _restored(kind: Any, name: str, arrays: Mapping[str, NDArray[Any]]) -> Any:
    if get_origin(kind) is list:
        numbers = {key[len(name) :].split(".")[0] for key in arrays if key.startswith(name)}
        return [_restored(get_args(kind)[0], f"{name}{n}.", arrays) for n in range(len(numbers))]
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return arrays[name.removesuffix(".")][()]
    hints = get_type_hints(kind)
    return kind(*(_restored(hints[f.name], f"{name}{f.name}.", arrays) for f in fields(kind)))
