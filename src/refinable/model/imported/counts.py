"""An imported model's Poisson terms in one likelihood, with the data that they count."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from refinable.errors import RefinableError
from refinable.model.blocks import Block, Structure
from refinable.model.imported import kernels
from refinable.model.imported.external import External
from refinable.model.imported.kernels import INPUT, Array, Indices
from refinable.model.kernels import FLOOR

_FEWEST_EVENTS = 1e-9
_STEP = 1e-3  # of a POI, for second derivatives that are exact if it enters as a quadratic
_ROUNDING = 1e-7
_CLEARLY = 10  # floors, since a fit ends a little way into a wall


class Rows:
    """The bins of a model, and then a row for each Poisson constraint that is not ``elsewhere``."""

    def __init__(self, model: External, names: Sequence[str], elsewhere: Collection[str]) -> None:
        self.model, graph = model, model.graph
        index = {name: place for place, name in enumerate(names)}
        self.places = np.array([index[name] for name in graph.names], np.int64)
        inputs = {int(graph.constants[n]): n for n in np.flatnonzero(graph.kinds == INPUT)}
        counted = {
            inputs[number]: each
            for number, each in enumerate(model.parameters)
            if each.constraint == "poisson" and each.name not in elsewhere
        }
        self.labels = [*model.labels, *(each.name for each in counted.values())]
        self.nodes = np.array([*model.bins, *counted], np.int64)
        self.factors = np.array([1.0] * len(model.bins) + [p.scale for p in counted.values()])
        self.nominal = self.factors * graph.values(model.nominal)[self.nodes]
        self.floors = np.maximum(FLOOR * self.nominal, _FEWEST_EVENTS)
        # Both tools let a bin without data expect less than nothing. Here it can undo the rest of
        # its histogram and no more, so that every fit has a minimum.
        sizes = [each.nodes.shape[1] for each in model.histograms] + [1] * len(counted)
        owners = np.repeat(np.arange(len(sizes)), np.array(sizes, np.int64))
        self.walls = np.minimum(self.nominal - np.bincount(owners, self.nominal)[owners], 0.0)

    def means(self, values: Array) -> Array:
        """Return each row's expected count, at an array of all the likelihood's parameters."""
        return self.factors * self.model.graph.values(values[self.places])[self.nodes]

    def slopes(self, values: Array) -> Array:
        """Return the derivatives of the `means`, as (parameters, rows)."""
        found = np.zeros((len(values), len(self.nodes)))
        own = self.model.graph.jacobian(values[self.places], self.nodes)
        found[self.places] = own.T * self.factors
        return found

    def expecting(self, values: Array) -> "Counts":
        """Return the Asimov data at ``values``."""
        if label := self.negative_at(values):
            raise RefinableError(
                f"{self.model.name} predicts a negative rate in `{label}`, so no data can be made "
                "at that point. Choose one nearer to the SM."
            )
        return Counts(self, self.means(values).clip(0))

    def negative_at(self, values: Array) -> str | None:
        """Return the label of a row that clearly expects less than nothing, if there is one."""
        (rows,) = np.nonzero(~(self.means(values) > -_CLEARLY * self.floors))
        return self.labels[rows[0]] if len(rows) else None

    def observed(self) -> "Counts":
        """Return the file's own data."""
        if self.model.observed is None:
            raise RefinableError(
                f"{self.model.name} was stored without its observed data. Unblind the analysis "
                "and merge again."
            )
        return Counts(self, np.append(self.model.observed, self.nominal[len(self.model.bins) :]))

    def around(self, values: Array, pois: int, origin: Array) -> Block:
        """Return rows that expect what these do near ``values``, whose first are the ``pois``.

        They are quadratic in the POIs and linear in the rest.
        """
        means, slopes = self.means(values).clip(self.floors), self.slopes(values)
        own = sorted(place for place in self.places.tolist() if place < pois)
        steps = {k: _STEP * (np.arange(len(values)) == k) for k in own}
        bends = {
            k: (self.slopes(values + step) - slopes)[:pois] / _STEP for k, step in steps.items()
        }
        terms = {(k, -1): slopes[k] for k in self.places.tolist()}
        for one, other in combinations_with_replacement(own, 2):
            bend = bends[one][other] / (1 + (one == other))
            if np.abs(bend).max(initial=0) > _ROUNDING * np.abs(slopes[one]).max(initial=0):
                terms[one, other] = bend
                terms[one, -1] = terms[one, -1] - bend * values[other]
                terms[other, -1] = terms[other, -1] - bend * values[one]
        factors = np.array(list(terms), np.int64).reshape(-1, 2)
        columns = np.reshape(list(terms.values()), (len(terms), len(means))) / means
        constant = -np.append(values, 1.0)[factors].prod(axis=1) @ columns
        columns = np.vstack([np.ones(len(means)), constant, columns]).astype(np.float32)
        return Block(
            _Polynomial(np.vstack([[[-1, -1]] * 2, factors]), origin), columns, means, means
        )


class _Polynomial(Structure):
    """One process, whose terms are all in its polynomial."""

    def __init__(self, factors: Indices, origin: Array) -> None:
        self.factors, self.origin, self.rates = factors, origin, np.zeros((1, len(origin)))
        self.bounds = np.array([[0, len(factors), len(factors)]])
        self.weight_column, self.bin_weights, self.slack = -1, 0, 0.0


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows that add 2·Σ [m − n·log m], less what they add at the nominal point."""

    rows: Rows
    counted: Array

    def deviances(self, means: Array) -> Array:
        """Return each row's −2 log L above that of a model which fits it exactly."""
        return 2 * kernels.poisson_terms(means, self.counted, self.rows.floors, self.rows.walls)[0]

    def drawn(self, rng: np.random.Generator) -> "Counts":
        """Return a Poisson draw around these counts."""
        return replace(self, counted=rng.poisson(self.counted).astype(np.float64))

    def value(self, values: Array) -> float:
        """Return half the sum."""
        return self.derivatives(values, np.empty(0, np.int64), 0, 0)[0]

    def derivatives(
        self, values: Array, slots: Indices, count: int, order: int
    ) -> tuple[float, Array, Array]:
        """Return half the sum, and its derivatives in the ``count`` parameters with ``slots``."""
        rows, graph = self.rows, self.rows.model.graph
        gradient, hessian = np.zeros(count), np.zeros((count, count))
        nodes, slopes, curvatures = kernels.forward(graph.nodes, values[rows.places])
        means, size = rows.factors * nodes[rows.nodes], len(rows.places)
        terms, first, second = kernels.poisson_terms(means, self.counted, rows.floors, rows.walls)
        if order:
            (free,) = np.nonzero((own := slots[rows.places]) >= 0)
            adjoints = _on_nodes(rows, first * rows.factors)
            gradient[own[free]] = kernels.backward(graph.nodes, slopes, adjoints, size)[free]
        if order > 1:
            of_rows, sparse = _on_nodes(rows, second * rows.factors**2), graph.sparse(slopes)
            half = kernels.half_hessian(graph.nodes, adjoints, curvatures, of_rows, sparse, size)
            hessian[np.ix_(own[free], own[free])] = (half + half.T)[np.ix_(free, free)]
        total = float(terms.sum()) - self._at_nominal
        return np.inf if np.isnan(total) else total, gradient, hessian  # NaN outside a formula

    @cached_property
    def _at_nominal(self) -> float:
        return float(self.deviances(self.rows.nominal).sum()) / 2


def _on_nodes(rows: Rows, values: Array) -> Array:
    return np.bincount(rows.nodes, values, len(rows.model.graph.kinds)).astype(np.float64)


def rows_of(models: Sequence[External], names: Sequence[str]) -> list[Rows]:
    """Return each model's rows. A constraint that several have counts once."""
    found, seen = [], set[str]()
    for model in models:
        found.append(Rows(model, names, seen))
        seen = seen.union(model.graph.names)
    return found
