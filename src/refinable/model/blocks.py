"""Rows of a likelihood, with the index arrays by which the kernels read them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.model import kernels
from refinable.model.channel import SMEFT, Channel, Columns, layout
from refinable.model.noise import FIRST_SHAPE_COLUMN, ONES_COLUMN, WEIGHT_COLUMN
from refinable.names import TILTS
from refinable.polynomial import MANY_TERMS

Array = NDArray[np.float64]

_SLACK = 0.03  # in q


class Structure:
    """A channel's terms as the index arrays that the kernels read."""

    def __init__(self, channel: Channel, names: Sequence[str], hidden: Sequence[str] = ()) -> None:
        """``hidden`` are those of ``names`` that scale this channel's noise shapes."""
        index = {name: position for position, name in enumerate(names)}
        learned = (own[name] for own in channel.terms.values() for name in own if name != TILTS)
        terms = [term for each in learned for term in each]
        used = {name for term in terms for name in term}
        used |= {name for process in channel.processes for name in process.rates}
        strengths = {p.signal_strength for p in channel.processes if p.signal_strength}
        if both := used & strengths:
            raise RefinableError(
                f"{min(both)} is a signal strength, and also a coefficient, a variation or a rate. "
                "Rename one of them."
            )
        if unknown := sorted((used | strengths) - set(names)):
            raise RefinableError(f"{unknown[0]} is neither a POI nor a declared nuisance.")
        for owner in channel.processes:
            own_terms = channel.terms[owner.name]
            in_smeft = {name for term in own_terms.get(SMEFT, []) for name in term}
            others = [term for name, each in own_terms.items() if name != SMEFT for term in each]
            # The derivative kernel gives a parameter one role in each process.
            if both := in_smeft & set(owner.rates).union(*others):
                raise RefinableError(
                    f"{min(both)} enters {owner.name} both as a SMEFT coefficient and as a "
                    "variation or rate. Rename one of them."
                )
        self.origin = np.array([float(name in strengths) for name in names])
        most = max(map(len, terms), default=1) + bool(strengths)
        self.factors = np.full((len(channel.columns), most), -1)
        bounds: dict[str, list[int]] = {}
        for process, name, place in layout(channel.terms):
            own = bounds.setdefault(process, [place.start, place.stop, place.stop])
            own[1:] = place.stop if name == SMEFT else own[1], place.stop
            for row, term in enumerate(channel.terms[process][name] if name else [], place.start):
                if name != TILTS:
                    self.factors[row, : len(term)] = [index[factor] for factor in term]
                elif hidden:  # a tilt is named by its place among them
                    self.factors[row, 0] = index[hidden[int(term[0])]]
        for owner in channel.processes:
            if owner.signal_strength:  # a factor of every term of the polynomial, the 1 too
                self.factors[slice(*bounds[owner.name][:2]), -1] = index[owner.signal_strength]
        self.bounds = np.array(list(bounds.values()))
        self.rates = np.array([[p.rates.get(n, 0.0) for n in names] for p in channel.processes])
        self.weight_column = channel.width + WEIGHT_COLUMN if channel.statistics else -1
        self.bin_weights = channel.statistics.bin_weights if channel.statistics else 0
        # With many coefficients some rows' amplitudes always cancel, and fits would crawl along a
        # steep wall there.
        self.slack = _SLACK * (len(channel.smeft_terms) > MANY_TERMS and bool(hidden))
        if hidden:  # they add to r as the terms of one more process, whose fraction is 1
            assert channel.statistics
            shapes = slice(channel.width + FIRST_SHAPE_COLUMN, len(self.factors) - self.bin_weights)
            self.factors[shapes, 0] = [index[name] for name in hidden]
            for row, strength in enumerate(channel.statistics.strengths, shapes.start):
                if strength:
                    self.factors[row, -1] = index[strength]
            own = [channel.width + ONES_COLUMN, shapes.stop, shapes.stop]
            self.bounds = np.vstack([self.bounds, own])
            self.rates = np.vstack([self.rates, np.zeros(len(names))])

    def without(self, parameters: NDArray[np.intp]) -> tuple["Structure", NDArray[np.intp]]:
        """Return the structure for as long as some coefficients are 0, and the columns it keeps."""
        is_kept, found = ~np.isin(self.factors, parameters).any(axis=1), copy.copy(self)
        places = np.append(0, np.cumsum(is_kept))
        found.factors, found.bounds = self.factors[is_kept], places[self.bounds]
        found.weight_column = int(places[self.weight_column]) if self.weight_column >= 0 else -1
        return found, np.flatnonzero(is_kept)

    def ratios(self, columns: Columns, values: Array) -> Array:
        """Return the ratio to the SM on each row of ``columns``, at the parameters ``values``."""
        values = np.pad(values, (0, self.rates.shape[1] - len(values)))  # hidden ones are 0
        monomials = kernels.monomial_values(self.factors, values)
        return kernels.ratios(
            kernels.read_only(columns), self.bounds, monomials, self.rates @ values
        )


@dataclass(frozen=True)
class Block:
    """Rows that add 2·Σ [expected·(r − 1) − counted·log r], or its pooled form."""

    structure: Structure
    columns: Columns
    expected: Array
    counted: Array
    made_up: int = 0
    """The last so many rows are those that `condensing` adds to a sample."""

    def weights(self) -> Array:
        """Return each row's a, the events that a simulated one stands for, or 0 if unpooled."""
        column = self.structure.weight_column
        return np.zeros(len(self.expected)) if column < 0 else self.columns[column].astype(float)

    def part(self, rows: slice | NDArray[np.intp]) -> "Block":
        """Return some of the rows."""
        columns = self.columns[:, rows] if isinstance(rows, slice) else self.columns.take(rows, 1)
        return Block(self.structure, columns, self.expected[rows], self.counted[rows])

    def scores(self) -> Array:
        """Return how r changes with each column's monomial at the SM, as (columns, rows)."""
        scores = self.columns.astype(np.float64)
        for fraction, _, end in self.structure.bounds:
            scores[fraction + 1 : end] *= scores[fraction]
        if self.structure.weight_column >= 0:
            scores[self.structure.weight_column] = 0.0
            scores[len(scores) - self.structure.bin_weights :] = 0.0
        return scores

    def slopes(self) -> tuple[Array, Array]:
        """Return each row's first and second derivative in r, at r = 1."""
        a = self.weights()
        first = (self.expected - self.counted) / (1 + a)
        return first, (self.counted - a * first) / (1 + a)
