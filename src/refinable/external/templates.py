"""A binned likelihood as the histograms that other tools take, and what is lost on the way."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, RefinableWarning
from refinable.inference.intervals import Interval, around, checked_intervals
from refinable.inference.scans import profiler_for
from refinable.inference.thresholds import thresholds
from refinable.model import Likelihood, Nuisance
from refinable.model.blocks import Structure
from refinable.model.bounds import ends_of
from refinable.model.channel import Channel, layout
from refinable.model.imported.sharing import log_kappa
from refinable.model.noise import FIRST_SHAPE_COLUMN, Statistics
from refinable.names import SMEFT
from refinable.polynomial import Term

Array = NDArray[np.float64]

LEVELS = thresholds(1, "wilks")
_UNCHANGED = 1e-6  # the rounding of float32 columns
_MARGIN = 1.0  # of a POI's range beyond its 95% interval, in that interval's widths
_OPEN_RANGE = 100.0


@dataclass(frozen=True)
class Variation:
    """A process's factor in each bin, at ν = −1 and +1."""

    down: Array
    up: Array

    @property
    def is_rate(self) -> bool:
        """Whether it changes no shape."""
        return all(np.ptp(end) <= _UNCHANGED * end.max() for end in (self.down, self.up))


@dataclass(frozen=True)
class Sample:
    name: str
    nominal: Array
    variances: Array
    """Of the nominal yields, from the simulation's size."""
    signal_strength: str | None
    smeft: dict[Term, Array]
    """Each term's coefficient, over the nominal."""
    variations: dict[str, Variation]
    factors: list[str]
    """The floating nuisances that it is proportional to."""


@dataclass(frozen=True)
class Histogram:
    """One region of one channel."""

    name: str
    samples: list[Sample]
    data: Array


@dataclass(frozen=True)
class Export:
    histograms: list[Histogram]
    likelihood: Likelihood
    """Our own, with no more than the histograms hold: plain Barlow–Beeston."""
    intervals: dict[str, dict[int, Interval]]
    """Its asymptotic ones, by POI and level, with the other POIs at the SM."""
    notes: list[str]

    def range_of(self, poi: str) -> tuple[float, float]:
        """Return a range for a fit that holds the SM, and the 95% interval with room to spare."""
        piece, sm = self.intervals[poi][95], self.likelihood.sm[poi]
        low = sm - _OPEN_RANGE if piece.low is None else min(piece.low, sm)
        high = sm + _OPEN_RANGE if piece.high is None else max(piece.high, sm)
        margin, bounds = _MARGIN * (high - low), ends_of(self.likelihood.bounds, poi)
        low, high = (float(f"{end:.3g}") for end in (low - margin, high + margin))
        return max(low, bounds[0]), min(high, bounds[1])


def export_of(binned: Likelihood) -> Export:
    """Return the histograms of a likelihood that has bins alone."""
    model = plain_barlow_beeston(binned.without_external())
    moves, factors = _independent(model.priors), _floating(model)
    expected = model.expected_rows(model.injected)
    data = [events.counts for events in model.observed] if model.observed else expected
    histograms = [
        histogram
        for channel, counts in zip(model.channels, data, strict=True)
        for histogram in _histograms(channel, model, moves, factors, counts)
    ]
    if binned.external:
        warnings.warn(
            "the export holds our own channels alone. Join it to the imported files with "
            "`pyhf combine` or combineCards.py.",
            RefinableWarning,
            stacklevel=2,
        )
    intervals = {poi: own_intervals(model, poi)[0] for poi in model.pois}
    return Export(histograms, model, intervals, list(_notes(binned, model, moves, factors)))


def own_intervals(likelihood: Likelihood, poi: str) -> tuple[dict[int, Interval], float]:
    """Return by level the asymptotic interval around a POI's best fit, and that fit."""
    curve, pieces, _ = checked_intervals(profiler_for(likelihood, [poi], "fixed"), poi, LEVELS)
    best = float(curve.best.values[curve.index])
    return {level: around(own, best) for level, own in pieces.items()}, best


def plain_barlow_beeston(binned: Likelihood) -> Likelihood:
    """Return a binned likelihood with no error of the simulation but that of its nominal yields."""
    channels = list(map(_without_hidden_shapes, binned.channels))
    observed = binned.observed and [
        replace(events, columns=np.zeros((len(channel.columns), 0), np.float32))
        for events, channel in zip(binned.observed, channels, strict=True)
    ]
    return binned.replaced(channels=channels, observed=observed)


def _without_hidden_shapes(channel: Channel) -> Channel:
    if channel.unbinned_rows:
        raise RefinableError("Only bins can be exported. Give results/likelihood_learned.")
    if not (old := channel.statistics):
        return channel
    noise = channel.columns[channel.width :]
    kept = [old.plain_bins, noise[:FIRST_SHAPE_COLUMN], noise[FIRST_SHAPE_COLUMN + old.shapes :]]
    new = Statistics(0, {}, {}, old.mean_weights, old.plain_bins, [], bin_weights=old.bin_weights)
    return replace(channel, columns=np.vstack(kept), statistics=new)


def _independent(priors: Sequence[Nuisance]) -> dict[str, dict[str, float]]:
    """By exported parameter, how +1 moves ours: ν = C^½·z, of which each z is nearest to its ν."""
    gaussian = [prior for prior in priors if prior.prior == "gaussian"]
    pairs = {(p.name, other): rho for p in gaussian for other, rho in p.correlated_with.items()}
    names = sorted({name for pair, rho in pairs.items() for name in pair if rho})
    matrix = [[pairs.get((a, b), pairs.get((b, a), a == b)) for a in names] for b in names]
    sizes, axes = np.linalg.eigh(np.reshape(np.array(matrix, float), (len(names), len(names))))
    moves = {prior.name: {prior.name: 1.0} for prior in gaussian if prior.name not in names}
    for name, row in zip(names, axes * np.sqrt(sizes) @ axes.T, strict=True):
        moves[f"{name}_decorrelated"] = dict(zip(names, row.tolist(), strict=True))
    return moves


def _floating(model: Likelihood) -> dict[str, float]:
    """The log κ of each floating nuisance."""
    found = {}
    for name in (prior.name for prior in model.priors if prior.prior == "floating"):
        if (size := log_kappa(name, model.channels)) is None:
            raise RefinableError(
                f"nuisances.{name}: of all that floats, Combine's and pyhf's formats hold only a "
                "factor that is the same for its processes. Give it a Gaussian prior to export it."
            )
        found[name] = size
    return found


def _histograms(
    channel: Channel,
    model: Likelihood,
    moves: Mapping[str, Mapping[str, float]],
    factors: Mapping[str, float],
    counts: Array,
) -> Iterator[Histogram]:
    samples = [_sample(channel, n, model, moves, factors) for n in range(len(channel.processes))]
    counts = counts * (channel.expected > 0)  # as our fit leaves out a bin without simulation
    labels = np.array([label.partition(": ")[0] for label in channel.partition.labels])
    for region in channel.partition.regions:
        bins = labels == region.name
        if own := [within(each, bins) for each in samples if each.nominal[bins].any()]:
            yield Histogram("__".join(filter(None, [channel.name, region.name])), own, counts[bins])


def _sample(
    channel: Channel,
    number: int,
    model: Likelihood,
    moves: Mapping[str, Mapping[str, float]],
    factors: Mapping[str, float],
) -> Sample:
    process, statistics = channel.processes[number], channel.statistics
    nominal = channel.expected * channel.columns[channel.fraction_of(process.name)]
    weights = np.zeros(len(nominal))
    if statistics:
        own = number - statistics.bin_weights if statistics.bin_weights else channel.width
        weights = channel.columns[own]
    alone, structure = channel.columns.copy(), Structure(channel, model.parameters)
    for other in channel.processes:
        alone[channel.fraction_of(other.name)] = other is process

    def ratios(move: Mapping[str, float], sign: int) -> Array:
        point = [model.sm.get(name, sign * move.get(name, 0.0)) for name in model.parameters]
        return structure.ratios(alone, np.array(point, np.float64))

    smeft = {
        tuple(sorted(term)): column.astype(np.float64)
        for owner, name, place in layout(channel.terms)
        if (owner, name) == (process.name, SMEFT)
        for term, column in zip(channel.terms[owner][SMEFT], channel.columns[place], strict=True)
    }
    variations = {
        name: Variation(ratios(move, -1), ratios(move, 1)) for name, move in moves.items()
    }
    floating = [name for name in factors if name in process.rates]
    about = process.name, nominal, weights * nominal, process.signal_strength
    return Sample(*about, smeft, variations, floating)


def within(sample: Sample, bins: NDArray[np.bool_]) -> Sample:
    """Return a sample in some bins, with only the variations that change it there."""
    filled = sample.nominal[bins] > 0

    def own(factors: Array) -> Array:  # an empty bin must not make a rate look like a shape
        return np.where(filled, factors[bins], factors[bins][filled][0])

    ends = {name: (own(each.down), own(each.up)) for name, each in sample.variations.items()}
    return replace(
        sample,
        nominal=sample.nominal[bins],
        variances=sample.variances[bins],
        smeft={term: column[bins] for term, column in sample.smeft.items()},
        variations={n: Variation(*e) for n, e in ends.items() if np.abs(np.log(e)).max() > 1e-9},
    )


def _notes(
    binned: Likelihood,
    model: Likelihood,
    moves: Mapping[str, Mapping[str, float]],
    factors: Mapping[str, float],
) -> Iterator[str]:
    """What holds for both formats."""
    yield f"The data is {model.data.label}."
    if model.simulation_statistics:
        yield (
            "The simulation's statistical error is held for the nominal yields alone. That on the "
            "SMEFT terms and on the variations is lost, so intervals can be too tight."
        )
    yield (
        "A nuisance is held at -1 and +1. Between and beyond those the tool interpolates in its "
        "own way, and the changes that several nuisances make to a shape add, where ours multiply."
    )
    groups = {
        group
        for channel in model.channels
        for own in channel.terms.values()
        for group, terms in own.items()
        if group != SMEFT and any(len(set(term)) > 1 for term in terms)
    }
    if groups:
        yield f"The terms that mix two parameters of {', '.join(sorted(groups))} are lost."
    for name, move in moves.items():
        if name not in move:
            parts = ", ".join(f"{n} by {size:.4g}" for n, size in move.items() if abs(size) > 1e-9)
            yield f"Priors cannot be correlated. So {name} is independent, and +1 moves {parts}."
    for name, size in factors.items():
        yield f"{name} is the factor itself, which is {np.exp(size):.6g} to the power of ours."
    if names := [each.name for each in binned.external]:
        yield f"The imported {', '.join(names)} is not part of it."


def notes_text(export: Export, usage: str, notes: Sequence[str]) -> str:
    """Return an export's README: how to use it, what it holds, and the intervals to expect."""

    def text(piece: Interval) -> str:
        return " to ".join("no limit" if e is None else f"{e:.4g}" for e in (piece.low, piece.high))

    lines = [usage, "", "What it holds, and what it cannot:"]
    lines += [f"- {note}" for note in (*export.notes, *notes)]
    lines += ["", "Our intervals with plain Barlow-Beeston, and the other POIs at the SM:"]
    for poi, own in export.intervals.items():
        lines += [f"{poi}: " + ", ".join(f"{level}% {text(piece)}" for level, piece in own.items())]
    return "\n".join(lines) + "\n"
