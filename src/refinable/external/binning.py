"""Finding the few bins that keep most of an unbinned analysis's reach.

Take the ends of each POI's expected interval, with the nuisances where the fit puts them. The
ratio r to the SM there is the POI's score less what the nuisances can imitate, and the SM's events
give q = 2·Σ w (r − 1 − log r). A bin has its mean R in place of each r, and loses 2·Σ w log(R/r).
Bins are cut in two, one at a time, where that regains most for the ends that have lost most.
The shapes of the nuisances that the data measures are kept in the same way.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableWarning
from refinable.external.learned_bins import Array, ChannelBins, Cut, LearnedBins, Tree
from refinable.inference.intervals import ProfileCurve, around
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.scans import profiler_for
from refinable.inference.thresholds import thresholds
from refinable.model import Likelihood, Nuisance, Simulation
from refinable.model.channel import Channel, layout
from refinable.model.regions import UNBINNED
from refinable.names import RATIO, SMEFT, TILTS

_LEADING = 8  # nuisance groups, whose surrogates the scores use
_MEASURED, _MOST_MEASURED = 0.25, 4  # the former as a share of the prior's variance
_BESIDE_A_POI = 0.5  # what a share of such a nuisance's q is worth
_AXES = 3
_TOLERATED = 0.005  # the share of q that may be lost before another bin is worth its place
# The shares of a bin's events at which a cut is tried, closer in the tails, where the reach is.
_TRIED = 1 / (1 + np.exp(np.linspace(-12, 12, 121)))


def learned_bins(
    likelihood: Likelihood,
    simulations: Sequence[Mapping[str, Simulation]],
    most: int = 100,
    effective_events: float = 25,
) -> LearnedBins:
    """Return at most ``most`` bins for all unbinned regions, from each channel's nominal events.

    A bin keeps that many ``effective_events`` of the processes that have no signal strength.
    """
    own = likelihood.without_external()
    expected = likelihood.with_data()
    ends, measured = list(_ends(expected)), _measured(expected, own.priors)
    points = [*ends, *measured]
    channels = [_scoring(channel, points) for channel in own.channels]
    model = own.replaced(channels=channels, injected={}, observed=None)
    points = [{name: point[name] for name in model.parameters} for point in points]
    uncut = LearnedBins(model, points, {channel.name: {} for channel in channels})
    regions = {
        (name, region): events
        for (name, bins), samples in zip(uncut.channels.items(), simulations, strict=True)
        for region, events in _regions(bins, samples)
    }
    spare = most - sum(len(uncut.channels[name].channel.partition.overflow) for name, _ in regions)
    grown = _grown(list(regions.values()), len(ends), spare, effective_events)
    trees = dict(zip(regions, grown, strict=True))
    by_channel = {c.name: {r: t for (n, r), t in trees.items() if n == c.name} for c in channels}
    return LearnedBins(model, points, by_channel)


def _ends(expected: Likelihood) -> Iterator[dict[str, float]]:
    """For a signal strength the lower one is 0, where a significance is decided."""
    threshold = thresholds(1, "wilks")[95]
    for poi, sm in expected.sm.items():
        profiler = profiler_for(expected, [poi], "fixed")
        with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # not quoted
            curve = ProfileCurve(profiler, poi, threshold, random_starts=0, precision=0.01)
            edges = curve.edges_of(around(curve.below(threshold), sm))
        if sm:
            edges = [edge for edge in edges if edge.values[curve.index] > 0]
            if any(not p.signal_strength for c in expected.channels for p in c.processes):
                edges.append(profiler.descend(profiler.centre, {poi: 0.0}))
        yield from (profiler.objective.named(edge.values) for edge in edges)


def _measured(expected: Likelihood, priors: Sequence[Nuisance]) -> list[dict[str, float]]:
    """+1 in each of the nuisances whose shapes the data measures best, as the bins should too."""
    profiler = Profiler(expected.data, expected.sm)
    data, free = profiler.shortcuts.summed, profiler.free()
    covariance = np.linalg.pinv(data.derivatives(profiler.centre, free)[2] / 2, hermitian=True)
    variances = dict(zip((data.names[n] for n in free), np.diag(covariance), strict=True))
    names = [p.name for p in priors if p.base_point and variances[p.name] < _MEASURED]
    leading = sorted(names, key=variances.__getitem__)[:_MOST_MEASURED]
    return [data.named(data.vector({name: 1.0})) for name in leading]


def _scoring(channel: Channel, points: Sequence[Mapping[str, float]]) -> Channel:
    """The channel without rows, and with only the nuisances that are pulled most at the points."""
    pulls = {
        group: max((abs(point[n]) for point in points for term in terms for n in term), default=0)
        for own in channel.terms.values()
        for group, terms in own.items()
        if group not in (SMEFT, TILTS)
    }
    kept = {SMEFT, RATIO, *sorted(pulls, key=lambda group: (-pulls[group], group))[:_LEADING]}

    def only_kept(by_group: Mapping[str, Any]) -> dict[str, Any]:
        return {group: entry for group, entry in by_group.items() if group in kept}

    processes = [
        replace(each, surrogates=only_kept(each.surrogates), offsets=only_kept(each.offsets))
        for each in channel.processes
    ]
    terms = {name: only_kept(own) for name, own in channel.terms.items()}
    width, bins = max(place.stop for _, _, place in layout(terms)), len(channel.partition.labels)
    return Channel(
        channel.partition,
        processes,
        terms,
        channel.yields,
        channel.yields,
        np.zeros((width, bins), np.float32),
        np.zeros(bins),
        np.zeros((len(channel.smeft_terms), bins), np.float32),
        name=channel.name,
    )


class _Events(NamedTuple):
    scores: Array
    weight: Array
    """In expected events, and never negative: the scores are smooth, so signs only add noise."""
    judged: Array
    """The signed weights of the events that a bin needs enough of, and 0 for the others."""

    def part(self, chosen: NDArray[np.bool_]) -> "_Events":
        return _Events(*(each[chosen] for each in self))


def _regions(bins: ChannelBins, samples: Mapping[str, Simulation]) -> Iterator[tuple[str, _Events]]:
    channel = bins.channel
    only_signals = all(process.signal_strength for process in channel.processes)
    for region in (each for each in channel.partition.regions if not each.bins):
        parts = []
        for process in channel.processes:
            own = samples[process.name]
            inside = bins.cells(region, own.x) == UNBINNED
            used = inside & own.held_out
            events = channel.yields[process.name] * own.weight[inside].sum() / own.weight.sum()
            signed = own.weight[used].astype(np.float64)
            sizes = np.abs(signed) * max(events, 0.0) / (np.abs(signed).sum() or 1.0)
            judged = signed * events / (signed.sum() or 1.0)
            judged *= only_signals or not process.signal_strength
            parts.append((bins.scores(own.x[used], own.event_ids()[used]), sizes, judged))
        yield region.name, _Events(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class _Leaf:
    events: _Events
    cuts: list[tuple[Array, float]]
    """Those that leave enough events on both sides: a direction and a threshold."""
    gains: Array
    """(cuts, points): what each regains of q."""


def _grown(regions: Sequence[_Events], ends: int, most: int, effective_events: float) -> list[Tree]:
    """The first scores are those of the ``ends``. A nuisance's is judged by its shape alone."""
    if not regions or not regions[0].scores.shape[1]:
        return [Tree([], [0]) for _ in regions]
    whole = np.sum([2 * e.weight @ (np.expm1(e.scores) - e.scores) for e in regions], axis=0)
    lost = np.sum(list(map(_lost, regions)), axis=0)
    units = 1 / np.append(whole[:ends], lost[ends:] / _BESIDE_A_POI).clip(1e-300)
    leaves = [[_leaf(own, units, effective_events)] for own in regions]
    cuts: list[list[Cut]] = [[] for _ in regions]
    while sum(map(len, leaves)) < most and np.max(lost * units) > _TOLERATED:
        worth = units * (lost * units)
        offers = [
            (float(np.max(leaf.gains @ worth)), region, number)
            for region, own in enumerate(leaves)
            for number, leaf in enumerate(own)
            if leaf.cuts
        ]
        if not offers:
            break
        _, region, number = max(offers)
        leaf = leaves[region][number]
        direction, threshold = leaf.cuts[chosen := int(np.argmax(leaf.gains @ worth))]
        is_beyond, lost = leaf.events.scores @ direction > threshold, lost - leaf.gains[chosen]
        halves = (leaf.events.part(side) for side in (~is_beyond, is_beyond))
        leaves[region][number], new = (_leaf(half, worth, effective_events) for half in halves)
        leaves[region].append(new)
        cuts[region].append(Cut(number, direction.tolist(), threshold))
    return [Tree(own, _numbers(each)) for own, each in zip(cuts, leaves, strict=True)]


def _lost(events: _Events) -> Array:
    total = events.weight.sum() or 1.0
    means = (events.weight @ np.exp(events.scores) / total).clip(1e-300)
    return 2 * (events.weight.sum() * np.log(means) - events.weight @ events.scores)


def _leaf(events: _Events, worth: Array, effective_events: float) -> _Leaf:
    """Cuts are tried across the axes along which the scores spread most."""
    scores, weight, judged = events
    cuts, gains = list[tuple[Array, float]](), [np.zeros((0, len(worth)))]
    if not weight.sum() > 0:
        return _Leaf(events, cuts, gains[0])
    root, centred = np.sqrt(worth.clip(0)), scores - weight @ scores / weight.sum()
    axes = np.linalg.eigh(centred.T * weight @ centred * np.outer(root, root))[1]
    summed = np.vstack([weight, judged, judged**2, np.exp(scores).T * weight])
    for direction in axes.T[::-1][:_AXES] * root / (root.max() or 1.0):
        values = np.unique(along := scores @ direction)
        ranks = np.unique((_TRIED * (len(values) - 1)).astype(int))[: len(values) - 1]
        tried = (values[ranks] + values[ranks + 1]) / 2
        cells = np.searchsorted(tried, along)
        parts = np.array([np.bincount(cells, each, len(tried) + 1) for each in summed])
        below, above = parts.cumsum(axis=1)[:, :-1], parts[:, ::-1].cumsum(axis=1)[:, -2::-1]
        allowed = np.all(
            [(s[0] > 0) & (s[1] > np.sqrt(effective_events * s[2])) for s in (below, above)], axis=0
        )
        sides = below[:, allowed], above[:, allowed]
        kept = [own[0] * np.log(own[3:] / own[0]) for own in (*sides, sides[0] + sides[1])]
        cuts += [(direction, threshold) for threshold in tried[allowed].tolist()]
        gains.append(2 * (kept[2] - kept[0] - kept[1]).T)
    return _Leaf(events, cuts, np.vstack(gains))


def _numbers(leaves: Sequence[_Leaf]) -> list[int]:
    """The bins are in the order of their first score."""
    means = [
        own.events.weight @ own.events.scores[:, 0] / (own.events.weight.sum() or 1.0)
        for own in leaves
    ]
    return np.argsort(np.argsort(means, kind="stable")).tolist()
