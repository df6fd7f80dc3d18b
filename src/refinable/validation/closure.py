"""Closure of the whole chain: data from the generator's truth, fitted with the surrogates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.inference.intervals import Interval, around
from refinable.inference.profiler import Profiler, measure_scales
from refinable.model import Likelihood, Objective
from refinable.model.channel import SMEFT, Columns
from refinable.model.likelihood import Events
from refinable.model.regions import UNBINNED
from refinable.polynomial import design_matrix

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


def targets_from(entries: Iterable[dict[str, Any]]) -> list[Target]:
    """From the intervals' entries; a POI without limits has no width to measure a bias in."""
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
        """A function from SMEFT coefficients to data, with ``varied`` in place of the nominal."""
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
        """The minimum next to the truth. A mirror solution, if there is one, is no bias."""
        others = [poi for poi in self.likelihood.pois if poi != target.poi]
        frozen = dict.fromkeys(others if target.other_pois == "fixed" else [], 0.0)
        found = Profiler(data, frozen, self.scales).descend(data.vector(truth), {}, tolerance=1e-5)
        return float(found.values[data.names.index(target.poi)])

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
    """``variations`` gives (a base point, the varied processes, whether they have SMEFT too)."""
    tests = []

    def test(
        kind: str, target: Target, data: Any, truth: dict[str, float], known: float = 0
    ) -> float:
        pois = {target.poi: truth.get(target.poi, 0.0)}
        fitted = injector.fitted(data(pois), target, truth)
        bias = (fitted - pois[target.poi]) / (target.high - target.low) - known
        passed = bool(abs(bias) <= TOLERATED_BIAS)
        tests.append(ClosureTest(kind, target.poi, target.other_pois, truth, fitted, bias, passed))
        return bias

    nominal = injector.prepared({}, {})
    at_edge = {}
    for target in targets:
        test("poi", target, nominal, {target.poi: target.low})
        at_edge[target] = test("poi", target, nominal, {target.poi: target.high})
    for point, varied, joint in variations:
        data = injector.prepared(varied, point)
        for target in (target for target in targets if target.other_pois == "fixed"):
            test("nuisance", target, data, point)
            if joint:
                # The same variation with the POI's effect taken from the model, which factorises.
                truth = point | {target.poi: target.high}
                factorised = injector.fitted(_modelled(data({}), truth, point), target, truth)
                alone = (factorised - target.high) / (target.high - target.low)
                test("factorisation", target, data, truth, known=alone + at_edge[target])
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
