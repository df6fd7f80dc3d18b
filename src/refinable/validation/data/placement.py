"""A likelihood's rows with their features, which it does not store, and the data beside them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import is_not

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inference.fits import global_minima
from refinable.inference.linearised import Linearised
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Likelihood, Simulation
from refinable.model.channel import Channel
from refinable.model.regions import OUTSIDE, UNBINNED, Partition
from refinable.names import TILTS

Features = NDArray[np.floating]
Index = NDArray[np.intp]


@dataclass(frozen=True)
class Placed:
    """One channel's simulated events. The first are its unbinned rows, in their order."""

    x: Features
    weight: Array
    """The expected events at the SM."""
    row: Index
    process: Index
    region: Index
    observed: Features | None
    """The observed events that may be looked at."""
    open_regions: list[int]
    """The regions that those are from."""


def place(
    channel: Channel,
    simulations: Mapping[str, Simulation],
    observed: Features | None = None,
    only: Collection[str] | None = None,
) -> Placed:
    """Return the events that ``channel`` was built from, and the data in the regions ``only``.

    The simulations' weights may be in any unit, since the channel knows its yields.
    """
    unbinned, binned, first_bin = [], [], channel.unbinned_rows
    for number, process in enumerate(channel.processes):
        own = simulations[process.name]
        cells = channel.partition.cells(own.x, warn=False)
        used = own.held_out & (cells == UNBINNED)
        events = (
            channel.yields[process.name] * own.weight[cells == UNBINNED].sum() / own.weight.sum()
        )
        weight = own.weight[used] * (events / (own.weight[used].sum(dtype=float) or 1.0))
        unbinned.append((own.x[used], np.full(len(weight), number), weight))
        bins, weight = cells[cells >= 0], own.weight[cells >= 0]
        yields = (channel.expected * channel.columns[channel.fraction_of(process.name)])[first_bin:]
        sums = np.bincount(bins, weight, len(yields))
        weight = weight * np.divide(yields, sums, out=np.zeros(len(sums)), where=sums > 0)[bins]
        binned.append((own.x[cells >= 0], np.full(len(bins), number), weight, first_bin + bins))
    if sum(len(part[0]) for part in unbinned) != first_bin:
        raise RefinableError("The likelihood was built from other events than these. Merge again.")
    # Beside a signal the likelihood's rows share all samples' events by the classifier. Checks
    # and figures must not depend on that, so they take each event's own weight.
    are_shared = any(TILTS in own for own in channel.terms.values())
    weights = [part[2] for part in unbinned] if are_shared else [channel.expected[:first_bin]]
    x = np.concatenate([part[0] for part in (*unbinned, *binned)])
    regions = channel.partition.regions
    shown = [n for n, region in enumerate(regions) if only is None or region.name in only]
    if observed is not None:
        observed = observed[np.isin(regions_of(channel.partition, observed), shown)]
    return Placed(
        x,
        np.concatenate([*weights, *(part[2] for part in binned)]),
        np.concatenate([np.arange(first_bin), *(part[3] for part in binned)]),
        np.concatenate([part[1] for part in (*unbinned, *binned)]),
        regions_of(channel.partition, x),
        observed,
        [] if observed is None else shown,
    )


def regions_of(partition: Partition, x: Features) -> Index:
    """Return each event's place in the partition's regions, or −1."""
    found = np.full(len(x), -1)
    for number, region in enumerate(partition.regions):
        found[Partition(partition.features, [region], {}).cells(x, warn=False) != OUTSIDE] = number
    return found


def are_unbinned(partition: Partition, x: Features) -> NDArray[np.bool_]:
    """Return which events enter the likelihood one by one."""
    return partition.cells(x, warn=False) == UNBINNED


@dataclass(frozen=True)
class Opened:
    """The part of an analysis whose data may be looked at, and the fit to it."""

    likelihood: Likelihood
    x: list[Features]
    """By channel, the features of the unbinned rows."""
    observed: list[Features]
    """By channel, the unbinned observed events."""
    profiler: Profiler
    fit: Linearised
    whole: bool
    """False while blind. The POIs then stay at the SM."""


def opened(
    likelihood: Likelihood, placed: Sequence[Placed], start: Mapping[str, float] | None = None
) -> Opened | None:
    """Return the fit to all data that may be seen, from ``start`` if that is known, or None."""
    if not any(each.open_regions for each in placed):
        return None
    channels, x, observed = [], [], []
    for channel, own in zip(likelihood.channels, placed, strict=True):
        rows = slice(channel.unbinned_rows)
        if not np.array_equal(own.weight[rows], channel.expected[rows]):
            expected = np.append(own.weight[rows], channel.expected[rows.stop :])
            channel = replace(channel, expected=expected)
        seen = np.zeros(len(channel.expected), dtype=bool)
        seen[own.row[np.isin(own.region, own.open_regions)]] = True
        kept = seen | (np.arange(len(seen)) >= channel.unbinned_rows)  # a closed bin stays, empty
        if not seen.all():
            channel = replace(
                channel,
                columns=np.ascontiguousarray(channel.columns[:, kept]),
                expected=(channel.expected * seen)[kept],
                generator=channel.generator[:, kept],
            )
        channels.append(channel)
        x.append(own.x[np.flatnonzero(kept)[: channel.unbinned_rows]])
        observed.append(own.x[:0] if own.observed is None else own.observed)
    whole = bool(likelihood.observed)
    if not whole:
        closed = [model.closed() for model in likelihood.external]
        part = likelihood.replaced(channels=channels, injected={}, bounds=None, external=closed)
        likelihood = part.with_data(observed=observed if channels[1:] else observed[0])
    elif any(map(is_not, channels, likelihood.channels)):
        likelihood = likelihood.replaced(channels=channels, injected={})
    profiler = Profiler(likelihood.data, {} if whole else likelihood.sm)
    if start:
        best = profiler.descend(profiler.objective.vector(start), {}, tolerance=1e-7)
    else:
        best = global_minima(profiler)[0]
    unbinned = [e[are_unbinned(c.partition, e)] for c, e in zip(channels, observed, strict=True)]
    fit = Linearised(likelihood, profiler, best.values)
    return Opened(likelihood, x, unbinned, profiler, fit, whole)
