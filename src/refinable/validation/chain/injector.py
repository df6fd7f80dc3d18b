"""Turn the generator's own events into data for a likelihood, and fit them back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.inference.minimiser.minimisers import newton_step
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Likelihood, Objective, paging
from refinable.model.channel import SMEFT, Channel, Columns, Events, layout
from refinable.model.regions import UNBINNED
from refinable.polynomial import design_matrix
from refinable.validation.chain.closure_noise import Numbering, Side, fit_error

Array = NDArray[np.floating]
Point = Mapping[str, float]


@dataclass(frozen=True)
class Truth:
    """One process's events under some variation, with weights and SMEFT coefficients in pb."""

    x: Array
    weight: Array
    held_out: NDArray[np.bool_]
    smeft: Array | None
    ids: NDArray[np.uint64] | None = None
    """By which an event's copies and its fold are recognised; by default, its position."""
    group: str | None = None
    """The group that is varied. Others that have the same parameters are applied by the model."""


@dataclass(frozen=True)
class Target:
    """A POI's 68% interval."""

    poi: str
    other_pois: str
    low: float
    high: float
    edge_points: tuple[dict[str, float], ...] = ()
    """All the POIs at both edges, where the others are profiled."""
    allowed: float = 0.0
    """The standard deviation that the interval includes for noisy responses, over its width."""

    @property
    def width(self) -> float:
        """The interval's full width."""
        return self.high - self.low

    def edges(self) -> tuple[dict[str, float], ...]:
        """Return the POIs at the lower and at the upper edge."""
        return self.edge_points or ({self.poi: self.low}, {self.poi: self.high})


class _Located(NamedTuple):
    """The events of a `Truth` that count: the unbinned ones, and then those in bins."""

    events: NDArray[np.intp]
    ids: NDArray[np.uint64]
    factors: Array
    """From pb to expected events."""
    columns: Columns
    """Of the unbinned ones."""
    bins: NDArray[np.intp]
    first_row: int | None
    """If those are rows of the model, where they start."""


class Injector:
    """For a likelihood that was built from ``nominal``.

    Where channels have names, a process is ``channel/process`` and luminosities go by channel.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        nominal: Mapping[str, Truth],
        luminosity: float | Mapping[str, float],
    ):
        self.likelihood = likelihood
        self._expected = Profiler(likelihood.asimov_data())
        self.scales, self._numbering = self._expected.scales, Numbering()
        names = (channel.name for channel in likelihood.channels)
        luminosities = (
            luminosity if isinstance(luminosity, Mapping) else dict.fromkeys(names, luminosity)
        )
        self._channels = [
            _ChannelInjector(channel, _within(channel, nominal), luminosities[channel.name])
            for channel in likelihood.channels
        ]

    def prepared(
        self, varied: Mapping[str, Truth], nuisances: Point
    ) -> Callable[[Point], Objective]:
        """Return a function from POIs to data, with ``varied`` in place of the nominal events."""
        makers = [each.prepared(_within(each.channel, varied)) for each in self._channels]

        def data(pois: Point) -> Objective:
            events, on_rows = zip(*(make({**pois, **nuisances}) for make in makers), strict=True)
            external = self.likelihood.expected_external({**pois, **nuisances})
            return self.likelihood.on_events(events, "injected", nuisances, on_rows, external)

        return data

    def fitted(self, data: Objective, target: Target, truth: Point) -> float:
        """Return the target's POI at the minimum next to ``truth``; a mirror image is no bias."""
        return float(self._fit(data, target, truth)[0][data.names.index(target.poi)])

    def first_steps(self, data: Objective, truth: Point) -> dict[str, float]:
        """Return by POI how far one step of Newton's method moves it, with the other POIs fixed."""
        data, sketch = data.joint, self._expected.shortcuts.sketch
        start, free = data.vector(truth), np.arange(len(data.names))
        gradient, hessian = data.derivatives(start, free, 1)[1], sketch.derivatives(start, free)[2]
        found = {}
        for index, poi in enumerate(data.pois):
            own = np.append(index, free[len(data.pois) :])
            step = newton_step(gradient[own], hessian[np.ix_(own, own)])
            found[poi] = np.inf if step is None else float(step[0])
        return found

    def fitted_with_error(
        self, data: Objective, target: Target, truth: Point, varied: Mapping[str, Truth]
    ) -> tuple[float, float | None]:
        """Return the `fitted` value and its error, for ``data`` prepared with ``varied``."""
        values, profiler = self._fit(data, target, truth)
        # The blocks are every channel's rows, and then every channel's unbinned events.
        starts = np.cumsum([0, *(len(block.expected) for block in data.blocks)]).tolist()
        sides: dict[str, list[tuple[Side, Side]]] = {}
        for number, each in enumerate(self._channels):
            own = starts[number], starts[len(self._channels) + number]
            for name, pair in each.sides(truth, _within(each.channel, varied), *own):
                sides.setdefault(name, []).append(pair)
        error = fit_error(profiler, values, target.poi, sides, self._numbering)
        return float(values[data.names.index(target.poi)]), error

    def _fit(
        self, data: Objective, target: Target, truth: Point
    ) -> tuple[NDArray[np.float64], Profiler]:
        others = {poi: sm for poi, sm in self.likelihood.sm.items() if poi != target.poi}
        held = others if target.other_pois == "fixed" else {}
        profiler = Profiler.holding(data, held, self.scales)
        if self._expected.is_rough:
            profiler.shortcuts.guide = self._expected.shortcuts.sketch
        return profiler.descend(data.vector(truth), {}, tolerance=1e-5).values, profiler


def _within(channel: Channel, truths: Mapping[str, Truth]) -> dict[str, Truth]:
    parts = ((*name.rpartition("/")[::2], truth) for name, truth in sorted(truths.items()))
    return {process: truth for owner, process, truth in parts if owner == channel.name}


class _ChannelInjector:
    def __init__(self, channel: Channel, nominal: dict[str, Truth], luminosity: float) -> None:
        self.channel, self.nominal, self.events_per_pb = channel, nominal, 1000 * luminosity
        self._in_model: dict[str, _Located] = {}
        self._last: dict[str, tuple[Truth, _Located]] = {}
        start = 0
        for name, truth in self.nominal.items():
            self._in_model[name] = self._locate(truth, start)
            start += self._in_model[name].columns.shape[1]

    def prepared(self, varied: Mapping[str, Truth]) -> Callable[[Point], tuple[Events, Array]]:
        """Reweighted events stay on the model's rows, and only others get columns of their own."""
        truths = self.nominal | dict(varied)
        self._last = {name: last for name, last in self._last.items() if last[0] is truths[name]}
        located = {name: self._located(name, truth) for name, truth in truths.items()}
        apart = [events.columns for events in located.values() if events.first_row is None]
        none = np.empty((len(self.channel.columns), 0), np.float32)
        columns = apart[0] if len(apart) == 1 else paging.joined([none, *apart], axis=1)

        def events_at(point: Point) -> tuple[Events, Array]:
            weights: list[Array] = [np.zeros(0)]
            counts = np.zeros(len(self.channel.partition.labels))
            on_rows = np.zeros(self.channel.unbinned_rows)
            for name, events in located.items():
                weight = self._weights(name, truths[name], point)
                unbinned, binned = np.split(weight, [events.columns.shape[1]])
                if events.first_row is None:
                    weights.append(unbinned)
                else:
                    on_rows[events.first_row :][: len(unbinned)] = unbinned
                counts += np.bincount(events.bins, binned, len(counts))
            return Events(columns, np.concatenate(weights), counts), on_rows

        return events_at

    def sides(
        self, truth: Point, varied: Mapping[str, Truth], first_row: int, first_event: int
    ) -> Iterator[tuple[str, tuple[Side, Side]]]:
        first_bin = first_row + self.channel.unbinned_rows

        def side(events: _Located, weight: Array) -> Side:
            nonlocal first_event
            count = events.columns.shape[1]
            start = first_event if events.first_row is None else first_row + events.first_row
            first_event += count * (events.first_row is None)
            rows = np.append(np.arange(start, start + count), first_bin + events.bins)
            return Side(events.ids, weight.astype(np.float64), rows)

        for name, nominal in self.nominal.items():
            own = varied.get(name, nominal)
            model = side(self._in_model[name], self._weights(name, nominal, {}))
            yield name, (model, side(self._located(name, own), self._weights(name, own, truth)))

    def _weights(self, name: str, truth: Truth, point: Point) -> Array:
        """The expected events that each located event stands for at ``point``."""
        weight, events = truth.weight, self._located(name, truth)
        if truth.smeft is not None:
            terms = design_matrix(self.channel.terms[name][SMEFT], [point])[0]
            weight = weight + truth.smeft @ terms if terms.any() else weight
        (process,) = (process for process in self.channel.processes if process.name == name)
        if process.signal_strength:
            weight = weight * point.get(process.signal_strength, 1.0)
        exponent = sum(point.get(key, 0.0) * rate for key, rate in process.rates.items())
        # Varied events of no stated group stand for every group.
        modelled = truth.group or truth is self.nominal[name]
        for owner, group, place in layout(self.channel.terms) if modelled else ():
            if owner == name and group and group not in (SMEFT, truth.group):
                own = self.channel.terms[name][group]
                if any(all(map(point.get, term)) for term in own):
                    terms = design_matrix(own, [point])[0]
                    in_bins = self.channel.columns[place, self.channel.unbinned_rows + events.bins]
                    exponent = exponent + terms @ np.hstack([events.columns[place], in_bins])
        return weight[events.events] * events.factors * np.exp(exponent)

    def _located(self, name: str, truth: Truth) -> _Located:
        if truth is self.nominal[name]:
            return self._in_model[name]
        if name not in self._last or self._last[name][0] is not truth:
            first = self._in_model[name].first_row if truth.x is self.nominal[name].x else None
            self._last[name] = truth, self._locate(truth, first)
        return self._last[name][1]

    def _locate(self, truth: Truth, first_row: int | None) -> _Located:
        cells = self.channel.partition.cells(truth.x)
        unbinned = np.flatnonzero(truth.held_out & (cells == UNBINNED))
        events = np.append(unbinned, np.flatnonzero(cells >= 0))
        ids = (events if truth.ids is None else truth.ids[events]).astype(np.uint64)
        # The held-out events stand for all of them.
        scale = truth.weight[cells == UNBINNED].sum() / (truth.weight[unbinned].sum() or 1.0)
        factors = self.events_per_pb * np.where(cells[events] == UNBINNED, scale, 1.0)
        if first_row is None:
            columns = self.channel.columns_on(truth.x[unbinned], ids[: len(unbinned)])
        else:
            columns = self.channel.columns[:, first_row : first_row + len(unbinned)]
        return _Located(events, ids, factors, columns, cells[cells >= 0], first_row)
