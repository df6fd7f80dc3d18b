"""Histograms of the model and the data, before and after the fit, and yields by region."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from refinable import jit
from refinable.inference.linearised import Linearised
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Likelihood, paging
from refinable.model.channel import Channel, Columns
from refinable.model.imported.external import External
from refinable.model.regions import Region
from refinable.validation.axes import bin_numbers, robust_edges
from refinable.validation.data.placement import Index, Opened, Placed, are_unbinned, regions_of

_EMPTY = 1e-5  # events, since Combine gives an empty bin a few billionths of each process
_CONSTANT = 1e-5  # of a score's change over one width


@dataclass(frozen=True)
class Prediction:
    stack: dict[str, list[float]]
    """By process, the expected events in each bin."""
    error: list[float]
    """Of their sum: from the parameters, and from the simulation's size."""
    at_limit: dict[str, list[float]] = field(default_factory=dict)
    """By coefficient, their sum with it at its limit and the other POIs at the SM."""
    errors: dict[str, float] = field(default_factory=dict)
    """In a `yield`, each process's own error."""


@dataclass(frozen=True)
class Histogram:
    kind: str
    """`feature`, `score`, `bins` for a region's own bins, or `yield` for all its events."""
    name: str
    channel: str
    region: str
    edges: list[float]
    """The outer bins take what lies beyond."""
    before: Prediction
    after: Prediction | None
    data: list[float] | None
    information: dict[str, list[float]]
    """By POI, each bin's share of what the whole analysis knows about it."""
    binning: Mapping[str, Sequence[float]]
    """The region's own bins, if it has any. They count through the last feature first."""


class _State(NamedTuple):
    """The model before or after the fit."""

    fit: Linearised
    covariance: Array
    at_limits: dict[str, Array]
    """By coefficient, all parameters when it is at its limit."""

    def error(self, slopes: Array) -> Array:
        """Return that of the quantities with these slopes, which are (parameters, quantities)."""
        return np.sqrt(np.sum(slopes * (self.covariance @ slopes), axis=0).clip(0))


def distributions(
    likelihood: Likelihood,
    placed: Sequence[Placed],
    opened: Opened | None = None,
    information: Mapping[str, Sequence[Array]] | None = None,
    limits: Mapping[str, float] | None = None,
) -> list[Histogram]:
    """Return every region's histograms, with the prediction at each coefficient's ``limits``.

    ``information`` has, by POI and channel, each row's.
    """
    sm = Profiler(likelihood.asimov_data())
    before = Linearised(likelihood, sm, sm.centre)

    def state(fit: Linearised, covariance: Array) -> _State:
        points = {poi: fit.values.copy() for poi in limits or {}}
        for poi, limit in (limits or {}).items():
            for name, value in (likelihood.sm | {poi: limit}).items():
                points[poi][fit.data.names.index(name)] = value
        return _State(fit, covariance, points)

    fits = [state(before, np.linalg.pinv(before.prior_precision, hermitian=True).astype(float))]
    if opened:
        profiler = Profiler(sm.objective, opened.profiler.frozen, opened.profiler.scales)
        fits.append(
            state(Linearised(likelihood, profiler, opened.fit.values), opened.fit.covariance)
        )
    found = []
    for number, (channel, events) in enumerate(zip(likelihood.channels, placed, strict=True)):
        models = [_Model(each, number, events) for each in fits]
        shares = {poi: rows[number] for poi, rows in (information or {}).items()}
        data = events.x[:0] if events.observed is None else events.observed
        data_regions = regions_of(channel.partition, data)
        quantities = list(_quantities(likelihood, before, number, events, data))
        for index, region in enumerate(channel.partition.regions):
            inside = np.flatnonzero(events.region == index)
            for kind, name, simulated, observed in quantities:
                values = simulated[inside]
                edges = _edges(kind, values, events.weight[inside], channel, region)
                if edges is None:
                    continue
                count, bins = len(edges) - 1, bin_numbers(edges, values)
                kept, bins = inside[bins >= 0], bins[bins >= 0]
                by_row = sparse.csr_array(
                    (events.weight[kept], (bins, events.row[kept])), (count, len(channel.expected))
                )
                whole = index if kind == "yield" else None
                first, *second = (model.predicted(kept, bins, by_row, whole) for model in models)
                counts = None
                if index in events.open_regions:
                    seen = bin_numbers(edges, observed[data_regions == index])
                    counts = np.bincount(seen[seen >= 0], minlength=count).astype(float).tolist()
                spread = {poi: (by_row @ share).tolist() for poi, share in shares.items()}
                about = kind, name, channel.name, region.name, edges.tolist()
                found.append(
                    Histogram(
                        *about,
                        first,
                        next(iter(second), None),
                        counts,
                        spread,
                        dict(sorted(region.bins.items())),
                    )
                )
    for number, model in enumerate(likelihood.external):
        found += _imported(model, number, fits, bool(opened and opened.whole))
    return found


def _imported(
    model: External, number: int, fits: Sequence[_State], is_open: bool
) -> Iterator[Histogram]:
    """Each of an imported model's histograms, and its yield."""
    start, places = 0, fits[0][0].data.external[number].rows.places

    def nodes_at(values: Array) -> Array:
        return model.graph.values(values[places])

    def yields_at(values: Array) -> Array:
        nodes = nodes_at(values)
        return np.array([nodes[own].sum() for each in model.histograms for own in each.nodes[1:]])

    samples = [(each.name, sample) for each in model.histograms for sample in each.samples]
    evaluated = [
        (
            nodes_at(state.fit.values),
            {poi: nodes_at(values) for poi, values in state.at_limits.items()},
            state.error(state.fit.slopes_of(yields_at, len(samples))).tolist(),
        )
        for state in fits
    ]
    for each in model.histograms:
        count = each.nodes.shape[1]
        rows = slice(start, start := start + count)
        for kind, sums in (("yield", np.ones((count, 1))), ("bins", np.eye(count))):
            predictions = []
            for state, (nodes, moved, errors) in zip(fits, evaluated, strict=True):
                total, stack = nodes[each.nodes[0]], nodes[each.nodes[1:]]
                sizes = np.abs(stack) / np.abs(stack).sum(axis=0).clip(1e-300)
                stack = (stack + sizes * (total - stack.sum(axis=0))) * (abs(total) > _EMPTY) @ sums
                error = state.error(state.fit.external[number][1][:, rows] @ sums)
                by_sample = dict(zip(each.samples, stack.tolist(), strict=True))
                at_limit = {poi: (at[each.nodes[0]] @ sums).tolist() for poi, at in moved.items()}
                pairs = zip(samples, errors, strict=True) if kind == "yield" else ()
                own = {sample: size for (name, sample), size in pairs if name == each.name}
                predictions.append(Prediction(by_sample, error.tolist(), at_limit, own))
            has_data = is_open and model.observed is not None
            data = (np.asarray(model.observed)[rows] @ sums).tolist() if has_data else None
            # The bins of all its histograms share the pages of one region.
            name, region = ("events", each.name) if kind == "yield" else (each.name, "all")
            edges = (np.arange(sums.shape[1] + 1) - 0.5).tolist()
            before, after = predictions[0], next(iter(predictions[1:]), None)
            yield Histogram(kind, name, model.name, region, edges, before, after, data, {}, {})


YIELD_COLUMNS = ("channel", "region", "process", "before_fit", "error", "after_fit", "after_error")


def yield_rows(histograms: Sequence[Histogram]) -> Iterator[list[Any]]:
    """Yield rows of `YIELD_COLUMNS`: each process, their `(total)`, and the `(data)`."""
    for each in (histogram for histogram in histograms if histogram.kind == "yield"):
        where, before, after = [each.channel, each.region], each.before, each.after
        for process, (events,) in before.stack.items():
            fitted = [after.stack[process][0], after.errors[process]] if after else [None, None]
            yield [*where, process, events, before.errors[process], *fitted]
        totals = [
            [sum(own[0] for own in fit.stack.values()), fit.error[0]] if fit else [None, None]
            for fit in (before, after)
        ]
        yield [*where, "(total)", *totals[0], *totals[1]]
        if each.data:
            yield [*where, "(data)", each.data[0], None, each.data[0], None]


class _Model:
    """One channel's simulated events, weighted to one point."""

    def __init__(self, state: _State, number: int, events: Placed) -> None:
        fit, covariance, points = state
        channel, self.events = fit.channels[number], events
        self.names = [process.name for process in channel.processes]
        self.ratios = fit.ratios[number]
        sizes, axes = np.linalg.eigh(covariance)
        errors = (axes * np.sqrt(sizes.clip(0)))[:, sizes > 0].astype(np.float32)
        self.deviations = paging.zeros((len(self.ratios), errors.shape[1]))
        for part in jit.pieces(len(self.ratios)):
            self.deviations[part] = fit.slopes[number][:, part].T @ errors
        self.at_limits = {
            poi: fit.ratios_on(number, channel.columns, values).astype(np.float32)
            for poi, values in points.items()
        }
        # Each event counts as its own process alone. A bin's events share few such rows.
        count, regions = len(self.names), len(channel.partition.regions)
        _, first, pair = np.unique(
            events.row * count + events.process, return_index=True, return_inverse=True
        )
        weights, ratios = np.bincount(pair, events.weight), np.empty(len(first))
        cells = events.region * count + events.process
        slopes = np.zeros((len(fit.free), regions * count))
        for part in jit.pieces(len(first)):
            own = first[part]
            columns = np.ascontiguousarray(channel.columns[:, events.row[own]])
            for process, name in enumerate(self.names):
                columns[channel.fraction_of(name)] = events.process[own] == process
            alone = partial(fit.ratios_on, number, columns)
            sums = sparse.csr_array(
                (weights[part], (np.arange(len(own)), cells[own])), (len(own), regions * count)
            )
            ratios[part] = alone(fit.values)
            slopes += fit.slopes_of(alone, len(own)) @ sums
        self.own = events.weight * ratios[pair]
        variance = state.error(slopes) ** 2 + np.bincount(cells, self.own**2, regions * count)
        self.errors = np.sqrt(variance).reshape(regions, count).tolist()

    def predicted(self, kept: Index, bins: Index, by_row: Any, region: int | None) -> Prediction:
        """Return a histogram of the events ``kept``, which may be the yield of a ``region``."""
        count, processes = by_row.shape[0], len(self.names)
        places = self.events.process[kept] * count + bins
        stack = np.bincount(places, self.own[kept], processes * count).reshape(processes, count)
        # The total is the likelihood's, which knows an event's process only as a probability.
        sizes = np.abs(stack).sum(axis=0).clip(1e-300)
        stack = stack + np.abs(stack) / sizes * (by_row @ self.ratios - stack.sum(axis=0))
        weights = self.events.weight[kept] * self.ratios[self.events.row[kept]]
        variance = np.bincount(bins, weights**2, count) + ((by_row @ self.deviations) ** 2).sum(1)
        return Prediction(
            {name: own.tolist() for name, own in zip(self.names, stack, strict=True)},
            np.sqrt(variance).tolist(),
            {poi: (by_row @ ratios).tolist() for poi, ratios in self.at_limits.items()},
            {} if region is None else dict(zip(self.names, self.errors[region], strict=True)),
        )


def _quantities(
    likelihood: Likelihood, sm: Linearised, number: int, events: Placed, data: np.ndarray
) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """Each histogram's kind and name, and its values for the simulation and for the data."""
    channel = likelihood.channels[number]
    yield "yield", "events", np.zeros(len(events.x)), np.zeros(len(data))
    unbinned = are_unbinned(channel.partition, data)
    rows = channel.unbinned_rows + (
        channel.partition.cells(data) if len(data) else np.zeros(0, int)
    )
    yield "bins", "bin", events.row, rows
    for index, name in enumerate(channel.partition.features):
        yield "feature", name, events.x[:, index], data[:, index]
    columns = channel.columns[:, np.where(unbinned, 0, rows)].copy(order="C")
    if likelihood.observed and len(data):
        columns[:, unbinned] = likelihood.observed[number].columns
    elif unbinned.any():
        columns[:, unbinned] = channel.columns_on(data[unbinned])
    for index, poi in enumerate(likelihood.pois):
        step = sm.units[index] * (np.arange(len(sm.values)) == index)

        def terms(columns: Columns, step: Array = step) -> Array:
            up, down = (sm.ratios_on(number, columns, sm.values + way * step) for way in (1, -1))
            return np.array([(up - down) / 2, (up + down) / 2 - 1])

        simulated = terms(channel.columns)[:, events.row]
        # A coefficient that does not interfere has its quadratic term for a score.
        for order in np.flatnonzero(
            np.ptp(simulated, axis=1) > _CONSTANT * np.abs(simulated).max()
        )[:1]:
            unit = sm.units[index] ** (order + 1)
            yield "score", poi, simulated[order] / unit, terms(columns)[order] / unit


def _edges(
    kind: str, values: np.ndarray, weights: Array, channel: Channel, region: Region
) -> Array | None:
    if kind == "yield":
        return np.array([-0.5, 0.5])
    if kind == "bins" and region.bins:
        labels = enumerate(channel.partition.labels, channel.unbinned_rows)
        rows = [row for row, label in labels if label.startswith(f"{region.name}: ")]
        return np.arange(rows[0] - 0.5, rows[-1] + 1) if len(values) else None
    return (
        robust_edges(values, weights)
        if kind == "feature" or (kind == "score" and not region.bins)
        else None
    )
