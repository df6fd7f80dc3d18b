"""A Combine datacard as a likelihood, as text2workspace.py builds it.

A process expects N·T_b in bin b. N is the product of `r`, the `rateParam`s, the log-normals and
the rates of its shapes. T is its template, morphed vertically between those of equal area.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from refinable.errors import RefinableError, RefinableWarning
from refinable.external.attaching import likelihood_of
from refinable.external.card_lines import STRENGTH, Effect, Lines, Statistics
from refinable.external.card_shapes import Array, Scaling, Shapes, read_scaling
from refinable.external.card_text import DATA, DEFAULT_MASS, Card, Column, read_card
from refinable.external.files import faults_in
from refinable.external.interpolation import Interpolation, Terms
from refinable.model import Likelihood
from refinable.model.imported.external import SIMULATION, External, Histogram, Parameter
from refinable.model.imported.graph import Builder, Node
from refinable.storage import PathLike

# These are Combine's own.
_FLOOR = 1e-9
_SAME_RATE = 1e-3
_RATE_MISMATCH, _DATA_MISMATCH = 0.01, 0.005
_ASYMMETRIC_REACH = 0.5


def read_datacard(path: PathLike, mass: float = DEFAULT_MASS) -> Likelihood:
    """Return the likelihood of a datacard, whose `data` is the card's observed data.

    ``mass`` stands for `$MASS` in the names of its histograms.
    """
    with faults_in(path):
        card = read_card(Path(path), mass)
        with Shapes(card) as shapes:
            model = _Model(card, shapes)
        parameters = model.lines.parameters.values()
        graph, observed = model.to.graph(), np.concatenate(list(model.observed.values()))
        external = External.of(Path(path).stem, graph, parameters, model.histograms, observed)
        return likelihood_of(external, [poi for poi in model.pois if poi in graph.names])


@dataclass(frozen=True)
class _Process:
    column: Column
    norm: Node
    template: list[Node]
    variances: Array


class _Model:
    def __init__(self, card: Card, shapes: Shapes) -> None:
        self.card, self.shapes, self.to = card, shapes, Builder()
        self.observed = {channel: self._observed(channel) for channel in card.channels}
        self.lines = Lines(card, self.to)
        self.scaling = read_scaling(card.scaling) if card.scaling else Scaling()
        self.pois = self._declare_pois()
        self._curves = cache(lambda nu, reach: Interpolation(self.to, nu, reach))
        processes = [self._process(column) for column in card.columns if self._counts(column)]
        for name in set(card.channels) - {each.column.channel for each in processes}:
            raise RefinableError(f"no process has a rate in {name}. Remove that channel.")
        graph = self.to.graph()
        self._nominal = graph.values(np.array([self._start(name) for name in graph.names], float))
        self.histograms = [
            self._histogram(name, [each for each in processes if each.column.channel == name])
            for name in card.channels
        ]

    def _start(self, name: str) -> float:
        return self.lines.parameters[name].nominal

    def _counts(self, column: Column) -> bool:
        return bool(column.rate) or any(e.kind == "gmN" for e in self.lines.effects[column])

    def _declare_pois(self) -> list[str]:
        """`r`, or under the interference model its parameters and the POIs of its command."""
        lines, pois = self.lines, {STRENGTH: 1.0}
        if self.card.scaling:
            listed, place = self.scaling.variables, str(self.card.scaling)
            lines.formulas |= {name: (*own, place) for name, own in self.scaling.formulas.items()}
            lines.constants |= {name: own[0] for name, own in listed.items() if not own[1:]}
            pois = {name: own[0] for name, own in listed.items() if own[1:]} | self.card.pois
        for name, value in pois.items():
            known = lines.parameters.get(name)
            if not known or known.constraint == "free":
                lines.parameters[name] = Parameter(name, value, "free")
        return list(pois)

    def _observed(self, channel: str) -> Array:
        stated = self.card.observed.get(channel, -1.0)
        if not self.card.source(channel, DATA):
            if stated < 0:
                raise RefinableError(f"{channel} has no `observation`. Give its number of events.")
            return np.array([stated])
        counts = self.shapes.read(channel, DATA)[0]
        if stated >= 0 and abs(counts.sum() - stated) > max(_DATA_MISMATCH * stated, 0.01):
            raise RefinableError(
                f"the `observation` of {channel} is {stated:g}, and its histogram holds "
                f"{counts.sum():g}. Correct it, or write -1."
            )
        return counts

    def _histogram_of(self, column: Column, variation: str = "") -> tuple[Array, Array]:
        contents, variances = self.shapes.read(column.channel, column.process, variation)
        subject = f"{column.process} {variation}".strip() + f" in {column.channel}"
        if len(contents) != (bins := len(self.observed[column.channel])):
            raise RefinableError(f"{subject} has {len(contents)} bins, and the data has {bins}.")
        if not contents.sum() > 0:
            raise RefinableError(f"{subject} has no positive area. Remove it from the card.")
        return contents, variances

    def _process(self, column: Column) -> _Process:
        lines, to, place = self.lines, self.to, (column.channel, column.process)
        statistics, rate = lines.statistics.get(column.channel), column.rate
        nominal, variances = np.ones(1), np.zeros(1)
        if has_shape := bool(self.card.source(*place)):
            nominal, variances = self._histogram_of(column)
            if rate > 0 and abs(nominal.sum() - rate) > _RATE_MISMATCH * max(rate, 1):
                raise RefinableError(
                    f"the `rate` of {column.process} in {column.channel} is {rate:g}, and its "
                    f"histogram holds {nominal.sum():g}. Correct it, or write -1."
                )
            rate = nominal.sum() if statistics or rate == -1 else rate
        elif len(self.observed[column.channel]) > 1 or rate == -1:
            raise RefinableError(f"{column.process} in {column.channel} needs a histogram.")
        factors = [lines.node(name) for name in lines.factors[column]]
        factors += [lines.node(STRENGTH)] if column.is_signal and not self.card.scaling else []
        logs, morphs = Terms(), list[tuple[Effect, Array, Array]]()
        for effect in lines.effects[column]:
            with faults_in(f"line {effect.line}"):
                is_optional = effect.kind.endswith("?")
                if effect.kind == "gmN":
                    factors.append(lines.node(effect.name))
                    rate = self._per_sideband_event(effect, rate, bool(statistics and has_shape))
                elif effect.kind.startswith("ln") or (
                    is_optional and not self.shapes.has(*place, f"{effect.name}Up")
                ):
                    logs += self._log_normal(effect.name, effect.down or 1 / effect.up, effect.up)
                elif not has_shape:
                    finding = f"{effect.name} is left out for {column.process} in {column.channel}"
                    warnings.warn(f"{finding}, which has no histogram.", RefinableWarning, 1)
                elif effect.down:
                    raise RefinableError(f"{effect.name} is a shape, and takes one number.")
                else:
                    down, up = (
                        self._histogram_of(column, effect.name + s)[0] for s in ("Down", "Up")
                    )
                    if not (statistics and statistics.mode == 2):
                        ends = np.array([down.sum(), up.sum()]) / nominal.sum()
                        if np.abs(ends - 1).max() >= _SAME_RATE:
                            logs += self._log_normal(effect.name, *ends**effect.up)
                        down, up = down / ends[0], up / ends[1]
                    morphs.append((effect, down, up))
        factors += [to.exp(to.sum(logs))] if logs else []
        norm = to.sum([(rate / nominal.sum(), to.product(*factors))])
        return _Process(column, norm, self._template(column, nominal, morphs), variances)

    def _per_sideband_event(self, effect: Effect, rate: float, follows_histogram: bool) -> float:
        known = self.lines.parameters.get(effect.name)
        count = known.nominal if known else self.lines.constants[effect.name]
        if abs(effect.up * count - rate) > max(0.05 * max(rate, 1), effect.up):
            raise RefinableError(
                f"{count:g} × {effect.up:g} is not the rate {rate:g}. Correct one."
            )
        return rate / (count or 1) if follows_histogram else effect.up

    def _log_normal(self, name: str, down: float, up: float) -> Terms:
        nu, logs = self.lines.node(name), np.log([down, up])
        if abs(logs.sum()) < 1e-14:
            return [(logs[1], nu)]
        return self._curves(nu, _ASYMMETRIC_REACH).vertical(*logs)

    def _template(
        self, column: Column, nominal: Array, morphs: list[tuple[Effect, Array, Array]]
    ) -> list[Node]:
        to, is_counted = self.to, column.channel in self.lines.statistics
        kinds = {"N" in effect.kind for effect, _, _ in morphs}
        if len(kinds) > 1:
            raise RefinableError(f"{column.process} in {column.channel} mixes shape and shapeN.")
        in_logs, scaling = True in kinds, self._scaling(column, len(nominal))
        if scaling and (in_logs or not is_counted or not column.is_signal):
            raise RefinableError(
                f"{column.process} in {column.channel} is scaled, so it must be a signal with "
                "autoMCStats and without shapeN."
            )
        changes = [Terms() for _ in nominal]
        reach = min([1.0, *(effect.up for effect, _, _ in morphs)])
        for effect, down, up in morphs:
            curves = self._curves(to.sum([(effect.up, self.lines.node(effect.name))]), reach)
            ends = [_log_ratios(end, nominal) if in_logs else end - nominal for end in (down, up)]
            for own, low, high in zip(changes, *ends, strict=True):
                own += curves.vertical(low, high)
        pairs = zip(changes, nominal, strict=True)
        floor = _FLOOR * (1 if is_counted else nominal.sum())
        if in_logs:
            bins = [to.sum([(max(y, 0), to.exp(to.sum(own)))]) for own, y in pairs]
        elif scaling:  # of the nominal template alone
            parts = zip(pairs, scaling, strict=True)
            bins = [to.at_least(to.sum([*own, (y, by)]), floor) for (own, y), by in parts]
        else:
            bins = [to.at_least(to.sum(own, y), floor) for own, y in pairs]
        if not in_logs and (is_counted or not (morphs or nominal.min() < 0)):
            return bins
        scale = to.power(to.sum((1 / nominal.sum(), each) for each in bins), -1)
        return [to.product(each, scale) for each in bins]

    def _scaling(self, column: Column, bins: int) -> list[Node]:
        """Each bin's θᵀMθ, if the process is scaled."""
        if (place := (column.channel, column.process)) not in self.scaling.matrices:
            return []
        names, matrices = self.scaling.matrices[place]
        if len(matrices) != bins:
            raise RefinableError(f"the scaling of {place[1]} in {place[0]} needs {bins} bins.")
        nodes = list(map(self.lines.node, names))
        pairs = sorted((j, i) for i, j in combinations_with_replacement(range(len(nodes)), 2))
        products = [self.to.product(nodes[i], nodes[j]) for i, j in pairs]
        counts = np.array([1 + (i != j) for i, j in pairs])
        return [self.to.sum(zip(counts * own, products, strict=True)) for own in matrices]

    def _histogram(self, channel: str, processes: list[_Process]) -> Histogram:
        to, statistics, found = self.to, self.lines.statistics.get(channel), []
        for n in range(len(self.observed[channel])):
            cells, shift = [to.product(p.norm, p.template[n]) for p in processes], list[Node]()
            if statistics and statistics.threshold >= 0:
                cells, shift = self._with_statistics(statistics, processes, n, cells)
            total = to.sum((1, each) for each in (*cells, *shift))
            found.append([to.at_least(total, _FLOOR) if statistics else total, *cells])
        return Histogram(channel, [each.column.process for each in processes], np.array(found).T)

    def _with_statistics(
        self, statistics: Statistics, processes: list[_Process], n: int, cells: list[Node]
    ) -> tuple[list[Node], list[Node]]:
        """The processes' events in bin ``n``, and what is added to their sum.

        Above the threshold that is x·√(Σ N²σ²). Up to it, each process has its own parameter.
        """
        name, cells = f"prop_bin{processes[0].column.channel}_bin{n}", list(cells)
        to, nominal = self.to, self._nominal

        def declared(name: str, count: float | None = None) -> Node:
            found = Parameter(name) if count is None else Parameter(name, count, "poisson")
            self.lines.parameters[name] = replace(found, group=SIMULATION)
            return to.parameter(name)

        judged = [p for p in processes if statistics.with_signal or not p.column.is_signal]
        events = sum(nominal[p.norm] * nominal[p.template[n]] for p in judged)
        if not (variance := sum(nominal[p.norm] ** 2 * p.variances[n] for p in judged)) > 0:
            return cells, []
        if _effective(events, variance) > statistics.threshold:
            squares = ((p.variances[n], to.power(p.norm, 2)) for p in processes)
            error = to.power(to.sum(squares, _FLOOR**2 * variance), 0.5)
            return cells, [to.product(declared(name), error)]
        for k, each in enumerate(processes):
            content, error = nominal[each.template[n]], np.sqrt(each.variances[n])
            if not error:
                continue
            own, count = f"{name}_{each.column.process}", _effective(content, error**2)
            if content >= 0.999 * error and count <= statistics.threshold:
                cells[k] = to.product(cells[k], to.sum([(1 / count, declared(own, count))]))
            else:
                cells[k] = to.sum([(1, cells[k]), (error, to.product(declared(own), each.norm))])
        return cells, []


def _effective(events: float, variance: float) -> float:
    return float(np.floor(0.5 + events**2 / variance))


def _log_ratios(varied: Array, nominal: Array) -> Array:
    filled = (varied > 0) & (nominal > 0)
    return np.log(np.divide(varied, nominal, out=np.ones(len(nominal)), where=filled))
