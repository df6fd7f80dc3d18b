"""The published model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.errors import RefinableError, RefinableWarning
from refinable.model import paging, priors
from refinable.model.bounds import Bounds, checked_bounds, common_bounds
from refinable.model.channel import Channel, Events
from refinable.model.folder import Parts, read_parts, write_parts
from refinable.model.gram_matrices import unit_diagonal
from refinable.model.imported.counts import Counts, rows_of
from refinable.model.imported.external import External
from refinable.model.imported.sharing import parameters_in, shared
from refinable.model.noise import NoiseWidths
from refinable.model.objective import (
    Block,
    Objective,
    ProfiledObjective,
    Structure,
    parameter_vector,
)
from refinable.model.priors import Nuisance
from refinable.model.regions import UNBINNED
from refinable.storage import PathLike

if TYPE_CHECKING:
    from refinable.inference import Fit

Point = Mapping[str, float]

_SPAN = 1 << 16
_MAX_EVENTS_PER_ROW = 0.2  # widens the scatter of a fit by a tenth


class Likelihood:
    """The statistical model of an analysis, with its data.

    Parameters are given by name. Those left out are at the SM: 1 for a signal strength, else 0.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        pois: Sequence[str],
        nuisances: Sequence[Nuisance],
        injected: Point | None = None,
        observed: Sequence[Events] | None = None,
        bounds: Bounds | None = None,
        external: Sequence[External] = (),
    ) -> None:
        self.channels = list(channels)
        self.external = list(external)
        """The models that were imported from other tools."""
        self.pois = list(pois)
        imported = [prior for model in self.external for prior in model.priors()]
        self.priors = priors.merged([*nuisances, *(p for p in imported if p.name not in pois)])
        self.nuisances = [nuisance.name for nuisance in self.priors]
        if both := set(self.pois) & set(self.nuisances):
            raise RefinableError(f"{min(both)} is both a POI and a nuisance. Rename one of them.")
        self.parameters = [*self.pois, *self.nuisances]
        strengths = {p.signal_strength for channel in self.channels for p in channel.processes}
        self._nominal = {prior.name: prior.centre or 0.0 for prior in imported}
        self.sm = {poi: self._nominal.get(poi, float(poi in strengths)) for poi in self.pois}
        """Each POI's value in the SM: 1 for a signal strength, and 0 for a coefficient."""
        _check_strengths(self.channels, self.sm)
        self.injected = dict(injected or {})
        self.observed = observed
        self.bounds = checked_bounds(bounds or {}, self.sm, self.injected)
        """The [low, high] that fits confine some POIs to, with None for an open side."""
        self.prior_covariance = priors.covariance(
            self.parameters, [*self.priors, *(p for p in imported if p.name in pois)]
        )
        hidden = [
            [
                f"noise {n}.{k}"
                for k in range(channel.statistics.shapes if channel.statistics else 0)
            ]
            for n, channel in enumerate(self.channels)
        ]
        names = self._names = (*self.parameters, *(name for own in hidden for name in own))
        pairs = list(zip(self.channels, hidden, strict=True))
        self._structures = [Structure(channel, names, own) for channel, own in pairs]
        self._noise = tuple(
            NoiseWidths(c.statistics, c.poi_terms, names, own, self.sm)
            for c, own in pairs
            if c.statistics and own
        )
        self._imported = rows_of(self.external, names)

    @classmethod
    def load(cls, path: PathLike) -> "Likelihood":
        """Return the likelihood that is stored in the folder ``path``.

        Its surrogates are read when first needed, so copy the folder before you refine the
        analysis under a running program.
        """
        return cls(*read_parts(path))

    def save(self, path: PathLike) -> None:
        """Store the likelihood, with copies of its surrogates, in the folder ``path``."""
        write_parts(self._parts, path)

    def replaced(self, **changes: Any) -> "Likelihood":
        """Return this likelihood with other values for some of the constructor's arguments."""
        return Likelihood(*self._parts._replace(**changes))

    @property
    def _parts(self) -> Parts:
        model = self.channels, self.pois, self.priors
        return Parts(*model, self.injected, self.observed, self.bounds, self.external)

    @property
    def is_observed(self) -> bool:
        """Whether its `data` is observed, and not Asimov data."""
        return bool(self.observed) or (self.observed is not None and not self.channels)

    @classmethod
    def combine(cls, *parts: "Likelihood") -> "Likelihood":
        """Return the product of likelihoods of disjoint data. Equal names are one parameter."""
        observed = [events for part in parts for events in part.observed or []]
        channels = [channel for part in parts for channel in part.channels]
        injected = {name: value for part in parts for name, value in part.injected.items()}
        if len({part.is_observed for part in parts}) > 1 or any(
            part.injected.get(name, part.sm.get(name, 0.0)) != value
            for part in parts
            for name, value in injected.items()
            if name in part.parameters
        ):
            raise RefinableError(
                "The likelihoods hold different kinds of data (observed, or injected at "
                "different points). Combine their `with_data()` versions, which hold none."
            )
        if any(_same_rows(*pair) for pair in combinations(channels, 2)):
            warnings.warn(
                "Two of the combined analyses have the same simulated events. Unless their data "
                "sets are disjoint, the limits count those events twice.",
                RefinableWarning,
                stacklevel=2,
            )
        pois = dict.fromkeys(poi for part in parts for poi in part.pois)
        nuisances = [nuisance for part in parts for nuisance in part._own_priors()]
        external = shared([model for part in parts for model in part.external], channels, nuisances)
        data = injected, observed if any(part.is_observed for part in parts) else None
        bounds = common_bounds(part.bounds for part in parts)
        return cls(channels, list(pois), nuisances, *data, bounds, external)

    def without_external(self) -> "Likelihood":
        """Return the likelihood of our own channels, with the parameters that they have."""
        if not self.external:
            return self
        nuisances, used = self._own_priors(), parameters_in(self.channels)
        pois = [poi for poi in self.pois if poi in used]
        known = {*pois, *(nuisance.name for nuisance in nuisances)}
        injected = {name: value for name, value in self.injected.items() if name in known}
        bounds = {name: ends for name, ends in self.bounds.items() if name in known}
        return Likelihood(self.channels, pois, nuisances, injected, self.observed, bounds)

    def _own_priors(self) -> list[Nuisance]:
        used = set(parameters_in(self.channels))
        return [p for p in self.priors if p.name in used or p.name not in self._nominal]

    def with_data(self, injected: Point | None = None, observed: Any = None) -> "Likelihood":
        """Return the same model, with Asimov data at ``injected`` or ``observed`` as its `data`."""
        self._vector(injected or {})
        events = None if observed is None else self._events(observed, None)
        found = self.replaced(injected=injected, observed=events)
        if "_sm" in vars(self):  # with all that fits have prepared for it
            found._sm = self._sm
        return found

    def with_bounds(self, bounds: Bounds) -> "Likelihood":
        """Return the same model and data, with these ``bounds`` in place of its own.

        A value that you fix may lie outside them.
        """
        return self.replaced(bounds=bounds) if bounds or self.bounds else self

    @property
    def simulation_statistics(self) -> bool:
        """Whether the likelihood carries the statistical error of its simulation."""
        return any(channel.statistics for channel in self.channels)

    def without_simulation_statistics(self) -> "Likelihood":
        """Return the paper's likelihood of the same model and data."""
        channels = [channel.plain() for channel in self.channels]
        observed = self.observed and [
            replace(events, columns=channel.plain_columns(events.columns))
            for events, channel in zip(self.observed, channels, strict=True)
        ]
        return self.replaced(channels=channels, observed=observed)

    def asimov(self, point: Point) -> float:
        """Return q at ``point``, for Asimov data at the SM."""
        return self._sm(point)

    def profile(self, point: Point, data: Objective | None = None) -> "Fit":
        """Return the minimum over all parameters not in ``point``: of q, or of ``data``."""
        from refinable.inference.fits import profile

        return profile(data or self._sm, point)

    def ratio(self, x: Any, point: Point, channel: int = 0) -> NDArray[np.float64]:
        """Return for the events ``x`` their expected density at ``point`` over the SM's.

        ``x`` is an array, or a table with the features' names. If all regions are binned, an event
        gets its bin's ratio, and one in no region or in a bin without simulation is an error.
        Channels are numbered in the order of their names.
        """
        chosen, values = self.channels[channel], self._effective(point)
        x, moved = features_of(x, chosen), {name for name, value in point.items() if value}
        is_binned = all(region.bins for region in chosen.partition.regions)
        if is_binned and not any(process.surrogates for process in chosen.processes):
            return self._structures[channel].ratios(chosen.columns, values)[_bins_of(x, chosen)]

        def piece(part: slice) -> NDArray[np.float64]:
            columns, order = chosen.reordered_columns_on(x[part], moved)
            found = np.empty(len(order))
            found[order] = self._structures[channel].ratios(columns, values)
            return found

        return paging.filled((len(x),), piece, span=_SPAN)

    @cached_property
    def data(self) -> Objective:
        """What the analysis fits: its observed events, or else its Asimov data."""
        if self.is_observed:
            return self.on_events(self.observed or [], "observed data", {})
        return self.asimov_data(self.injected)

    def asimov_data(self, truth: Point | None = None) -> Objective:
        """Return the data that the model expects at ``truth``, or at the SM, ready to fit."""
        return self._asimov(truth) if truth else self._sm

    def _asimov(self, truth: Point) -> Objective:
        values = self._vector(truth)
        moved = {n: value for n, value in truth.items() if value != self.sm.get(n, 0.0)}
        named = ", ".join(f"{name} = {value:g}" for name, value in moved.items())
        counted = self.expected_rows(truth) if moved else [c.expected for c in self.channels]
        if any((n * c.expected < 0).any() for n, c in zip(counted, self.channels, strict=True)):
            raise RefinableError(f"The model predicts negative rates at {named}. Inject less.")
        return self.row_data(counted, f"Asimov data at {named or 'the SM'}", truth, truth=values)

    def expected_external(self, point: Point) -> list[Counts]:
        """Return the data that the imported models expect at ``point``."""
        return [rows.expecting(self._vector(point)) for rows in self._imported]

    def event_data(self, x: Any, weights: Any = None, auxiliary: Point | None = None) -> Objective:
        """Return events as data to fit. ``x`` is an array or a table, or a list by channel."""
        return self.on_events(self._events(x, weights), "events", auxiliary or {})

    def expected_rows(self, point: Point) -> list[NDArray[np.float64]]:
        """Return by channel the events that the model expects on each row at ``point``."""
        values = self._effective(point)
        pairs = zip(self._structures, self.channels, strict=True)
        return [c.expected * structure.ratios(c.columns, values) for structure, c in pairs]

    def row_data(
        self,
        counted: Sequence[NDArray[np.float64]],
        label: str,
        auxiliary: Point | None = None,
        truth: NDArray[np.float64] | None = None,
        external: Sequence[Counts] | None = None,
    ) -> Objective:
        """Return data to fit that has, by channel, ``counted`` events on the model's own rows.

        Imported models have the data ``external``, or else what they expect at ``auxiliary``.
        """
        external = self.expected_external(auxiliary or {}) if external is None else external
        return self._objective(self._row_blocks(counted), external, label, auxiliary or {}, truth)

    def _vector(self, point: Point) -> NDArray[np.float64]:
        origin = np.array([self.sm.get(n, self._nominal.get(n, 0.0)) for n in self.parameters])
        return parameter_vector(self.parameters, point, origin)

    def _effective(self, point: Point) -> NDArray[np.float64]:
        """With the hidden shapes at their means."""
        whole = self._sm.joint
        return whole.effective(np.pad(self._vector(point), (0, len(whole.names) - whole.visible)))

    def _row_blocks(self, counted: Sequence[NDArray[np.float64]]) -> list[Block]:
        parts = zip(self._structures, self.channels, counted, strict=True)
        return [Block(s, c.columns, c.expected, np.asarray(n, float)) for s, c, n in parts]

    def _objective(
        self,
        blocks: Sequence[Block],
        external: Sequence[Counts],
        label: str,
        auxiliary: Point,
        truth: NDArray[np.float64] | None = None,
        noise: tuple[NoiseWidths, ...] | None = None,
    ) -> Objective:
        hidden = (0, len(self._names) - len(self.parameters))
        whole = Objective(
            self._names,
            tuple(self.pois),
            tuple(blocks),
            self._precision,
            np.pad(self._vector(auxiliary), hidden),
            label,
            None if truth is None else np.pad(truth, hidden),
            noise or self._noise,
            {prior.name: prior.base_point for prior in self.priors if prior.base_point},
            self._ranges | self.bounds,
            external=tuple(external),
        )
        return ProfiledObjective.of(whole)

    @cached_property
    def _sm(self) -> Objective:
        return self._asimov({})

    @cached_property
    def _ranges(self) -> dict[str, list[float | None]]:
        """Those that the imported files give their nuisances."""
        every = (p for model in self.external for p in model.parameters if p.name not in self.sm)
        return {p.name: [p.low, p.high] for p in every if (p.low, p.high) != (None, None)}

    @cached_property
    def _precision(self) -> NDArray[np.float64]:
        precision, shown = np.eye(len(self._names)), slice(len(self.parameters))
        scaled, widths = unit_diagonal(self.prior_covariance)
        precision[shown, shown] = np.linalg.pinv(scaled, hermitian=True) / np.outer(widths, widths)
        return precision

    def on_events(
        self,
        events: Sequence[Events],
        label: str,
        auxiliary: Point,
        on_rows: Sequence[NDArray[np.float64]] | None = None,
        external: Sequence[Counts] | None = None,
    ) -> Objective:
        """Return data to fit, as `event_data` does, for events whose columns are known.

        ``on_rows`` has, by channel, more events on each of the model's own unbinned rows.
        Imported models have the data ``external``, or else that of their files.
        """
        external = [rows.observed() for rows in self._imported] if external is None else external
        for channel, data in zip(self.channels, events, strict=True):
            # Weighted events are simulation, and checks of it.
            if not (channel.statistics or on_rows) and (data.weights == 1).all():
                _warn_if_simulation_is_thin(channel)
        on_rows = on_rows or [np.zeros(channel.unbinned_rows) for channel in self.channels]
        counted = [np.append(own, data.counts) for own, data in zip(on_rows, events, strict=True)]
        unbinned = [
            Block(structure, data.columns, np.zeros(len(data.weights)), data.weights)
            for structure, data in zip(self._structures, events, strict=True)
        ]
        # Unlike data that is drawn from the model, events have the loose responses too.
        noise = tuple(each.given(auxiliary) for each in self._noise)
        blocks = [*self._row_blocks(counted), *unbinned]
        return self._objective(blocks, external, label, auxiliary, noise=noise)

    def _events(self, x: Any, weights: Any) -> list[Events]:
        if len(self.channels) == 1:
            x, weights = [x], [weights]
        elif not isinstance(x, list | tuple) or len(x) != len(self.channels):
            raise RefinableError(
                f"Give a list of events for each of {len(self.channels)} channels."
            )
        weights = weights or [None] * len(x)
        return [_channel_events(*parts) for parts in zip(self.channels, x, weights, strict=True)]


def _check_strengths(channels: Sequence[Channel], sm: Point) -> None:
    for channel in channels:
        for process in channel.processes:
            if process.signal_strength and process.signal_strength not in sm:
                raise RefinableError(f"The signal strength {process.signal_strength} is no POI.")
        if both := [name for term in channel.smeft_terms for name in term if sm.get(name)]:
            raise RefinableError(
                f"{both[0]} is both a signal strength and a Wilson coefficient. Rename one of them."
            )


def _same_rows(one: Channel, other: Channel) -> bool:
    return np.array_equal(one.expected, other.expected) and np.array_equal(
        one.columns, other.columns
    )


def _warn_if_simulation_is_thin(channel: Channel) -> None:
    """The expected rate is a sum over simulated rows, whose noise independent data sees."""
    expected = channel.expected[: channel.unbinned_rows]
    if len(expected) and (per_row := expected @ expected / expected.sum()) > _MAX_EVENTS_PER_ROW:
        warnings.warn(
            f"Each held-out simulated event stands for {per_row:.2g} expected events. Their noise "
            f"makes a fit to data scatter about {np.sqrt(1 + per_row):.1f} times as widely as its "
            "intervals say. Simulate more events, or build the likelihood with "
            "simulation_statistics switched on.",
            RefinableWarning,
            stacklevel=2,
        )


def features_of(x: Any, channel: Channel) -> NDArray[np.float32]:
    """Return an array or a table of events as an array of the channel's features."""
    names = channel.partition.features
    if hasattr(x, "keys"):
        if missing := [name for name in names if name not in x]:
            raise RefinableError(f"The events lack the features {', '.join(missing)}.")
        x = np.column_stack([x[name] for name in names])
    # As stored in event sets, so that an event on a bin edge falls on the same side.
    array = np.asarray(x, dtype=np.float32)
    if array.ndim != 2 or array.shape[1] != len(names):
        raise RefinableError(f"Events need the shape (events, {len(names)}): {', '.join(names)}.")
    return array


def _bins_of(x: NDArray[np.float32], channel: Channel) -> NDArray[np.intp]:
    bins = channel.partition.cells(x)
    if lost := np.sum((bins < 0) | (channel.expected[bins.clip(0)] == 0)):
        raise RefinableError(
            f"{lost} of {len(x)} events lie in no region, or in a bin without simulation. A binned "
            "likelihood has no ratio there, so leave them out."
        )
    return bins


def _channel_events(channel: Channel, x: Any, weights: ArrayLike | None) -> Events:
    x = features_of(x, channel)
    weight = np.ones(len(x)) if weights is None else np.asarray(weights, dtype=np.float64)
    if weight.shape != (len(x),) or not np.isfinite(weight).all():
        raise RefinableError(f"Give one finite weight for each of the {len(x)} events.")
    cells = channel.partition.cells(x)
    counts = np.bincount(cells[cells >= 0], weight[cells >= 0], len(channel.partition.labels))
    for empty in np.flatnonzero((counts != 0) & (channel.expected[channel.unbinned_rows :] == 0)):
        warnings.warn(
            f"The bin `{channel.partition.labels[empty]}` has data and no simulation, and is "
            "left out. Use wider bins.",
            RefinableWarning,
            stacklevel=2,
        )
    unbinned = cells == UNBINNED
    return Events(channel.columns_on(x[unbinned]), weight[unbinned], counts.astype(np.float64))
