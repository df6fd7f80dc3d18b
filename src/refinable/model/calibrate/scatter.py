"""The noise of a response, from how the events scatter around its model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from refinable import jit
from refinable.model import paging
from refinable.model.calibrate.algebra import Array
from refinable.model.calibrate.responses import Response
from refinable.model.calibration import FRACTION, RATE, Functions, Remix

_LARGEST_LEVERAGE = 0.9


@dataclass(frozen=True)
class Noise:
    """What each event adds to the simulation's response beyond a model's.

    Events are independent and their copies are not, so copies are added up first.
    """

    response: Response
    remix: Remix
    fitted: Array
    """The orthonormal functions that the model was fitted along, whose leverage hides a part of
    each event's own noise."""

    def left(self, events: slice) -> tuple[Array, Functions]:
        """Return some nominal events' (terms, events) changes less the model's, and functions."""
        response = self.response
        functions = response.functions_on(response.rows.rows_of(events))
        weights = response.rows.weights[events]
        left = response.relative(self.remix.on(functions)) * (-weights * functions.own[FRACTION])
        reach = np.sum(functions.combined(self.fitted) ** 2, axis=0) / functions.own[RATE]
        leverage = np.minimum(np.abs(weights) * reach, _LARGEST_LEVERAGE)
        return response.add_changes(left, events) / (1 - leverage), functions

    def covariances(self, tests: Sequence[Array]) -> list[tuple[Array, float]]:
        """Return each term's covariance along its ``tests``, and the nominal events' share."""
        nominal, count = len(self.response.rows.weights), self.response.event_count

        def piece(events: slice) -> tuple[Array, ...]:
            return tuple(parts @ parts.T for parts in self._parts(tests, events, nominal))

        own = totals = paging.summed(piece, jit.pieces(nominal))
        if others := jit.pieces(count - nominal):
            moved = [slice(nominal + part.start, nominal + part.stop) for part in others]
            totals = tuple(map(np.add, own, paging.summed(piece, moved)))
        pairs = zip(totals, own, strict=True)
        return [(total, float(part.trace() / (total.trace() or 1.0))) for total, part in pairs]

    def _parts(self, tests: Sequence[Array], events: slice, nominal: int) -> Iterator[Array]:
        """For each term, the (tests, events) parts in its response."""
        if events.start < nominal:
            left, functions = self.left(events)
            left /= functions.own[RATE]
        copies = []
        for copy in self.response.copies:
            own = slice(*np.searchsorted(copy.events, [events.start, events.stop]))
            tested = copy.tested.take(copy.rows[own], axis=1) * copy.weight[own]
            copies.append((copy.events[own] - events.start, tested, copy.factors))
        for term, along in enumerate(tests):
            if events.start < nominal:
                parts = functions.combined(along)
                parts *= left[term]
            else:
                parts = np.zeros((len(along), events.stop - events.start))
            for places, tested, factors in copies:
                parts[:, places] += factors[term] * along @ tested
            yield parts

    def of_smeft(self, tests: Array) -> Array:
        """Return the (tests, terms, tests, terms) covariance of a SMEFT response."""

        def piece(events: slice) -> Array:
            left, functions = self.left(events)
            tested = functions.combined(tests) / functions.own[RATE]
            parts = (tested[:, None] * left).reshape(-1, left.shape[1])
            return parts @ parts.T

        total = paging.summed(piece, jit.pieces(self.response.event_count))
        return total.reshape((len(tests), self.response.count) * 2)
