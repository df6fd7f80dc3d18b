"""Bins along the scores: which one an event is in, and the likelihood that counts them."""

import copy
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from refinable.array_checks import expect
from refinable.errors import RefinableError, RefinableWarning
from refinable.model import Likelihood, Process, Region, Simulation, Varied, build_likelihood
from refinable.model.blocks import Structure
from refinable.model.channel import SMEFT, Channel
from refinable.model.likelihood import features_of
from refinable.model.regions import OUTSIDE, UNBINNED, Partition
from refinable.storage import PathLike, read_json, reading, write_json

Array = NDArray[np.float64]
Features = NDArray[np.floating]
Ids = NDArray[np.uint64] | None

BIN = "learned bin"
"""The feature that the likelihood in learned bins has beside the analysis's own."""
_FILE, _KIND = "bins.json", "learned_bins"
_SMALLEST_RATIO = 1e-3


class Cut(msgspec.Struct, frozen=True):
    """It moves those events of one bin, whose scores·direction exceed it, into a new one."""

    bin: int
    direction: list[float]
    threshold: float


class Tree(msgspec.Struct, frozen=True):
    cuts: list[Cut]
    numbers: list[int]
    """Each bin's place in its histogram, in the order in which the cuts make them."""

    def bins_of(self, scores: Array) -> NDArray[np.intp]:
        """Return each event's place, from its scores as (events, points)."""
        members = [np.arange(len(scores))]
        for cut in self.cuts:
            own = members[cut.bin]
            is_beyond = scores[own] @ cut.direction > cut.threshold
            members[cut.bin] = own[~is_beyond]
            members.append(own[is_beyond])
        found = np.empty(len(scores), np.intp)
        for number, own in zip(self.numbers, members, strict=True):
            found[own] = number
        return found


@dataclass(frozen=True)
class ChannelBins:
    channel: Channel
    """With the surrogates that the scores need, and no rows."""
    names: list[str]
    points: Array
    """(points, names). The scores are the logarithms of the ratios to the SM there."""
    trees: Mapping[str, Tree]
    """By unbinned region."""

    def scores(self, x: Features, ids: Ids = None) -> Array:
        """Return the scores as (events, points). Simulated events have ``ids``."""
        found = np.zeros((len(x), len(self.points)))
        if found.size:
            columns, form = self.channel.predictions_on(x, ids), Structure(self.channel, self.names)
            for number, point in enumerate(self.points):
                found[:, number] = np.log(form.ratios(columns, point).clip(_SMALLEST_RATIO))
        return found

    def cells(self, region: Region, x: Features) -> NDArray[np.intp]:
        """Return for each event its overflow bin in one region, or UNBINNED, or OUTSIDE."""
        whole = self.channel.partition
        with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # given once
            return Partition(whole.features, [region], whole.overflow).cells(x)

    def extended(self, x: Features, ids: Ids = None) -> Features:
        """Return the features and then `BIN`, in which a region's overflow bins come last."""
        numbers = np.zeros(len(x), x.dtype)
        for region in (each for each in self.channel.partition.regions if not each.bins):
            cells, tree = self.cells(region, x), self.trees[region.name]
            numbers[cells >= 0] = len(tree.numbers) + cells[cells >= 0]
            own = cells == UNBINNED
            numbers[own] = tree.bins_of(self.scores(x[own], None if ids is None else ids[own]))
        return np.column_stack([x, numbers])

    @property
    def partition(self) -> Partition:
        """That of the `extended` features, in which every region is binned."""
        old, regions = self.channel.partition, []
        for region in old.regions:
            count = 0 if region.bins else len(self.trees[region.name].numbers) + len(old.overflow)
            regions.append(replace(region, bins=region.bins or {BIN: list(range(count + 1))}))
        return Partition([*old.features, BIN], regions, {})

    def build_likelihood(
        self, processes: Sequence[Process], simulations: Mapping[str, Simulation], **settings: Any
    ) -> Likelihood:
        """Return what `build_likelihood` does, with these bins for the unbinned regions."""
        partition = self.partition
        return build_likelihood(
            list(map(_for_any_features, processes)),
            {name: self._binned(name, own) for name, own in simulations.items()},
            **settings | {"features": partition.features, "regions": partition.regions},
        )

    def _binned(self, process: str, nominal: Simulation) -> Simulation:
        """An event that the surrogates trained on would choose its bin by its own weights."""

        def is_scored(x: Features) -> NDArray[np.bool_]:
            with warnings.catch_warnings(action="ignore", category=RefinableWarning):
                return self.channel.partition.cells(x) == UNBINNED

        def factors_on(events: Simulation | Varied) -> Array:
            return np.where(is_scored(events.x), scale * np.asarray(events.held_out), 1.0)

        scored = is_scored(nominal.x)
        used = nominal.weight[scored & nominal.held_out].sum()
        scale = nominal.weight[scored].sum() / used if used > 0 else 1.0
        factors = factors_on(nominal)
        x, shifted = self.extended(nominal.x, nominal.event_ids()), dict[Any, Features]()

        def variations(group: str) -> dict[tuple[float, ...], Varied]:
            found = {}
            for point, own in nominal.varied(group).items():
                if own.x is nominal.x:
                    found[point] = Varied(x, factors * own.weight, own.ids)
                    continue
                if (group, point) not in shifted:
                    shifted[group, point] = self.extended(own.x, own.ids)[:, -1].copy()
                extended = np.column_stack([own.x, shifted[group, point]])
                found[point] = Varied(extended, factors_on(own) * own.weight, own.ids)
            return found

        return replace(
            nominal,
            x=x,
            weight=factors * nominal.weight,
            held_out=np.ones(len(x), dtype=bool),
            smeft=None if nominal.smeft is None else factors[:, None] * nominal.smeft,
            variations=variations,
            bin_shapes=dict(self._shapes(process, nominal, self.partition.cells(x))),
        )

    def _shapes(
        self, process: str, nominal: Simulation, cells: NDArray[np.intp]
    ) -> Iterator[tuple[str, Array]]:
        """Of the groups with samples of their own, whose noise in many bins would hide a shape."""
        (own,) = (each for each in self.channel.processes if each.name == process)
        used, ids = nominal.held_out & (cells >= 0), nominal.event_ids()
        sizes, bins = np.abs(nominal.weight[used]), len(self.partition.labels)
        totals = np.bincount(cells[used], sizes, bins).clip(1e-300)
        for group in sorted(set(self.channel.terms[process]) - {SMEFT}):
            varied = (e for e in nominal.varied(group).values() if e.x is not nominal.x)
            if any(2 * np.isin(np.asarray(each.ids), ids).sum() < len(each.x) for each in varied):
                terms = own.surrogate(group).predict_unseen(nominal.x[used], ids[used]).T
                sums = [np.bincount(cells[used], sizes * term, bins) for term in terms]
                yield group, np.array(sums) / totals


def _for_any_features(process: Process) -> Process:
    """Bins ask a surrogate for its polynomial alone."""
    surrogates = {name: copy.copy(process.surrogate(name)) for name in process.surrogates}
    for surrogate in (each for each in surrogates.values() if each.features is not None):
        surrogate.features = None
    return replace(process, surrogates=surrogates)


class _Stored(msgspec.Struct):
    points: list[dict[str, float]]
    trees: dict[str, dict[str, Tree]]


class LearnedBins:
    """The bins of the exports, for any events."""

    def __init__(
        self,
        model: Likelihood,
        points: Sequence[Mapping[str, float]],
        trees: Mapping[str, Mapping[str, Tree]],
    ) -> None:
        """``model`` gives the ratios at the ``points``. The ``trees`` go by channel and region."""
        self.model, self.points, names = model, list(map(dict, points)), model.parameters
        rows = [[point.get(name, model.sm.get(name, 0.0)) for name in names] for point in points]
        values = np.reshape(np.array(rows, np.float64), (len(points), len(names)))
        self.channels = {
            c.name: ChannelBins(c, names, values, trees[c.name]) for c in model.channels
        }

    def labels(self, channel: str = "") -> list[str]:
        """Return the names of a channel's bins: region after region, as the exports have them."""
        return self._channel(channel).partition.labels

    def bins_of(self, x: Any, channel: str = "") -> NDArray[np.intp]:
        """Return each event's place in the `labels`, or −1. ``x`` is an array or a table."""
        own = self._channel(channel)
        cells = own.partition.cells(self.extended(x, channel))
        return np.where(cells == OUTSIDE, -1, cells)

    def extended(self, x: Any, channel: str = "") -> Features:
        """Return events as the likelihood in learned bins takes them: with one more feature."""
        own = self._channel(channel)
        return own.extended(features_of(x, own.channel))

    def _channel(self, name: str) -> ChannelBins:
        if name not in self.channels:
            raise RefinableError(f"Give one of the channels {list(self.channels)}, not {name!r}.")
        return self.channels[name]

    def save(self, path: PathLike) -> None:
        """Store the bins, with copies of their surrogates, in the folder ``path``."""
        self.model.save(path)
        stored = _Stored(
            self.points, {name: dict(own.trees) for name, own in self.channels.items()}
        )
        write_json(Path(path, _FILE), _KIND, msgspec.to_builtins(stored))

    @classmethod
    def load(cls, path: PathLike) -> "LearnedBins":
        """Return the bins that are stored in the folder ``path``."""
        content, model = read_json(file := Path(path, _FILE), _KIND), Likelihood.load(path)
        with reading(file, Exception):
            stored = msgspec.convert(content, _Stored)
            expect(set().union(*stored.points) <= set(model.parameters), "a parameter is unknown")
            for channel in model.channels:
                for region in (each for each in channel.partition.regions if not each.bins):
                    _check_tree(stored.trees[channel.name][region.name], len(stored.points))
        return cls(model, stored.points, stored.trees)


def _check_tree(tree: Tree, points: int) -> None:
    expect(sorted(tree.numbers) == list(range(len(tree.cuts) + 1)), "its bins are not numbered")
    for number, cut in enumerate(tree.cuts):
        expect(0 <= cut.bin <= number and len(cut.direction) == points, "a cut is wrong")
