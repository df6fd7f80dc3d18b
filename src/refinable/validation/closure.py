"""Closure of the whole chain: data from the generator's truth, fitted with the surrogates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.inference.intervals import Interval, around
from refinable.inference.minimisers import Indices
from refinable.inference.profiler import Profiler, measure_scales
from refinable.model import Likelihood, Objective
from refinable.model.channel import SMEFT, Columns, Events
from refinable.model.regions import UNBINNED
from refinable.polynomial import design_matrix
from refinable.validation.closure_noise import Ids, fit_error

Array = NDArray[np.floating]
Point = Mapping[str, float]

TOLERATED_BIAS = 0.2


@dataclass(frozen=True)
class Truth:
    """One process's events under some variation, with weights and SMEFT coefficients in pb."""

    x: Array
    weight: Array
    held_out: NDArray[np.bool_]
    smeft: Array | None
    ids: NDArray[np.uint64] | None = None
    """By which an event's copies are recognised; by default, its position."""


@dataclass(frozen=True)
class Target:
    """A POI's 68% interval."""

    poi: str
    other_pois: str
    low: float
    high: float


@dataclass(frozen=True)
class ClosureTest:
    kind: str
    """``poi``, ``nuisance``, or ``factorisation`` for what both together add to each alone."""
    poi: str
    other_pois: str
    injected: dict[str, float]
    fitted: float
    bias: float
    """In units of the 68% interval's full width."""
    passed: bool
    error: float | None = None
    """Of the bias, from the held-out events' own fluctuation; for `poi` and `nuisance`."""


def targets_from(entries: Iterable[dict[str, Any]]) -> list[Target]:
    """Return the 68% intervals among the intervals' entries, less those that have no limit."""
    targets = []
    for entry in (entry for entry in entries if entry["level"] == 68):
        piece = around([Interval(**piece) for piece in entry["pieces"]], entry["best_fit"])
        if piece.low is not None and piece.high is not None:
            targets.append(Target(entry["poi"], entry["other_pois"], piece.low, piece.high))
    return targets


class Injector:
    """Turns the generator's events into data for a likelihood that was built from ``nominal``."""

    def __init__(self, likelihood: Likelihood, nominal: Mapping[str, Truth], luminosity: float):
        self.likelihood, (self.channel,) = likelihood, likelihood.channels
        self.nominal = dict(sorted(nominal.items()))
        self.events_per_pb = 1000 * luminosity
        self.scales = measure_scales(likelihood.asimov_data())
        sizes = [int(self._rows(truth)[1].sum()) for truth in self.nominal.values()]
        stored = np.split(self.channel.columns[:, : sum(sizes)], np.cumsum(sizes)[:-1], axis=1)
        self._stored = dict(zip(self.nominal, stored, strict=True))

    def prepared(self, varied: Mapping[str, Truth], nuisances: Point) -> Any:
        """Return a function from POIs to data, with ``varied`` in place of the nominal events."""
        truths = self.nominal | dict(varied)
        rows = {name: self._rows(truth) for name, truth in truths.items()}
        columns: Columns = np.hstack(
            [
                self._stored[name]
                if truth.x is self.nominal[name].x
                else self.channel.columns_on(truth.x[rows[name][1]])
                for name, truth in truths.items()
            ]
        )

        def data(pois: Point) -> Objective:
            weights, counts = [], np.zeros(len(self.channel.partition.labels))
            for name, truth in truths.items():
                cells, used, scale = rows[name]
                weight = truth.weight
                if truth.smeft is not None:
                    terms = self.channel.terms[name][SMEFT]
                    weight = weight + truth.smeft @ design_matrix(terms, [pois])[0]
                weights.append(self.events_per_pb * scale * weight[used])
                binned = cells >= 0
                counts += self.events_per_pb * np.bincount(
                    cells[binned], weight[binned], len(counts)
                )
            events = Events(np.ascontiguousarray(columns), np.concatenate(weights), counts)
            return self.likelihood.on_events([events], "injected", nuisances)

        return data

    def fitted(self, data: Objective, target: Target, truth: Point) -> float:
        """Return the target's POI at the minimum next to ``truth``; a mirror image is no bias."""
        return float(self._fit(data, target, truth)[0][data.names.index(target.poi)])

    def fitted_with_error(
        self, data: Objective, target: Target, truth: Point, varied: Mapping[str, Truth]
    ) -> tuple[float, float | None]:
        """Return that value and its error, for ``data`` that was prepared with ``varied``."""
        values, free = self._fit(data, target, truth)
        ids = [
            (self._ids(nominal), self._ids(varied.get(name, nominal)))
            for name, nominal in self.nominal.items()
        ]
        error = fit_error(data, values, free, target.poi, ids)
        return float(values[data.names.index(target.poi)]), error

    def _fit(self, data: Objective, target: Target, truth: Point) -> tuple[Any, Indices]:
        others = [poi for poi in self.likelihood.pois if poi != target.poi]
        frozen = dict.fromkeys(others if target.other_pois == "fixed" else [], 0.0)
        profiler = Profiler(data, frozen, self.scales)
        return profiler.descend(data.vector(truth), {}, tolerance=1e-5).values, profiler.free()

    def _ids(self, truth: Truth) -> Ids:
        used = self._rows(truth)[1]
        return np.flatnonzero(used).astype(np.uint64) if truth.ids is None else truth.ids[used]

    def _rows(self, truth: Truth) -> tuple[NDArray[np.intp], NDArray[np.bool_], float]:
        cells = self.channel.partition.cells(truth.x)
        used = truth.held_out & (cells == UNBINNED)
        scale = truth.weight[cells == UNBINNED].sum() / (truth.weight[used].sum() or 1.0)
        return cells, used, float(scale)


def closure_tests(
    injector: Injector,
    targets: Sequence[Target],
    variations: Iterable[tuple[dict[str, float], dict[str, Truth], bool]],
) -> list[ClosureTest]:
    """Return the tests of ``targets`` under each (base point, varied events, has SMEFT too)."""
    tests = []

    def record(
        kind: str,
        target: Target,
        truth: dict[str, float],
        fitted: float,
        error: float | None = None,
        known: float = 0,
    ) -> float:
        width = target.high - target.low
        bias = (fitted - truth.get(target.poi, 0.0)) / width - known
        found = fitted, bias, bool(abs(bias) <= TOLERATED_BIAS), error and error / width
        tests.append(ClosureTest(kind, target.poi, target.other_pois, truth, *found))
        return bias

    nominal = injector.prepared({}, {})
    at_edge = {}
    for target in targets:
        for truth in ({target.poi: target.low}, {target.poi: target.high}):
            fit = injector.fitted_with_error(nominal(truth), target, truth, {})
            at_edge[target] = record("poi", target, truth, *fit)
    for point, varied, joint in variations:
        data = injector.prepared(varied, point)
        at_sm = data({})
        for target in (target for target in targets if target.other_pois == "fixed"):
            fit = injector.fitted_with_error(at_sm, target, point, varied)
            record("nuisance", target, point, *fit)
            if joint:
                # The same variation with the POI's effect taken from the model, which factorises.
                truth = point | {target.poi: target.high}
                factorised = injector.fitted(_modelled(at_sm, truth, point), target, truth)
                alone = (factorised - target.high) / (target.high - target.low)
                fitted = injector.fitted(data({target.poi: target.high}), target, truth)
                record("factorisation", target, truth, fitted, known=alone + at_edge[target])
    return tests


def _modelled(data: Objective, truth: Point, point: Point) -> Objective:
    """``data``, which is at ``point``, carried to ``truth`` by the model's ratio."""
    blocks = []
    for block in data.blocks:
        before, after = (
            block.structure.ratios(block.columns, data.vector(p)) for p in (point, truth)
        )
        factor = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
        blocks.append(replace(block, counted=block.counted * factor))
    return replace(data, blocks=tuple(blocks))
