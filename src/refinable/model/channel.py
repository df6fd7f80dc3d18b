"""One analysis inside a likelihood: its processes, and their columns on rows.

A row is an unbinned event or a bin. On each, the ratio to the SM is

    r = Σ_p μ_p · g_p · (1 + Σ_A θ_A R_pA) · exp(Σ_A ν_A Δ_pA + Σ_k ν_k log κ_pk)

where μ_p is a signal strength or 1. The columns are, process by process, g_p, then the R_pA, then
the Δ_pA. Those of the simulation's statistics follow, as `noise` describes them.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.folds import FOLDS, fold_of
from refinable.events.hashed_folds import fold_of_features
from refinable.model import paging
from refinable.model.format_2_matching import Matching
from refinable.model.noise import Statistics
from refinable.model.regions import Partition
from refinable.model.response_map import ResponseMap
from refinable.names import RATIO, SMEFT, TILTS
from refinable.polynomial import Term

Columns = NDArray[np.float32]
"""(columns, rows)"""

_PREDICTED_AT_ONCE = 1 << 16  # events, of which each fold gets a fifth


@dataclass(frozen=True)
class Process:
    """A signal or background, and what changes it."""

    name: str
    surrogates: Mapping[str, Any] = field(default_factory=dict)
    """``smeft``, ``ratio`` and one per nuisance group: objects, or paths of stored ones."""
    against: Sequence[str] = ()
    """``ratio`` is this process's shape over the mean of these processes' shapes."""
    rates: Mapping[str, float] = field(default_factory=dict)
    """Nuisance to the log of the factor that it scales the process by at +1."""
    offsets: Mapping[str, float] = field(default_factory=dict)
    """Group to a constant added to its surrogate's first term."""
    signal_strength: str | None = None
    """The POI that the process is proportional to. Its SM value is 1."""
    symmetrised: Sequence[str] = ()
    """The groups of degree 1 that are to lose what their up and down have in common."""

    def surrogate(self, name: str) -> Any:
        """Return the surrogate of this name, loading it if it is stored."""
        stored = self.surrogates[name]
        if not isinstance(stored, str | Path):
            return stored
        return _load(str(stored), Path(stored).stat().st_mtime_ns)


@cache
def _load(path: str, modified: int) -> Any:
    from refinable.learn import load

    return load(path)


@dataclass(frozen=True)
class Channel:
    partition: Partition
    processes: list[Process]
    terms: dict[str, dict[str, list[Term]]]
    """By process and surrogate, in the order of the columns."""
    yields: dict[str, float]
    """Expected SM events after the selection, by process."""
    mixing: dict[str, float]
    """What multiplies each process's shape in its fraction: its yield, rescaled."""
    columns: Columns
    expected: NDArray[np.float64]
    """Expected SM events per row: the unbinned rows, then one row per bin."""
    generator: Columns
    """Per row, the generator's own change of the expected events with each of `smeft_terms`."""
    matching: ResponseMap | Matching | None = None
    """From the surrogates' predictions to the columns of an unbinned row."""
    statistics: Statistics | None = None
    name: str = ""
    """Its key under `channels` in the config, if it has one."""
    row_events: tuple[NDArray[np.floating], NDArray[np.uint64]] | None = None
    """With many SMEFT terms, the unbinned rows' features and ids."""

    @property
    def width(self) -> int:
        """The number of columns that belong to the processes."""
        return max(place.stop for _, _, place in layout(self.terms))

    @property
    def unbinned_rows(self) -> int:
        """The number of rows that are simulated events."""
        return len(self.expected) - len(self.partition.labels)

    @property
    def smeft_terms(self) -> list[Term]:
        """The SMEFT terms of all processes, in the order of `generator`."""
        return smeft_terms(self.terms)

    @property
    def poi_terms(self) -> list[Term]:
        """The `smeft_terms`, and then one for each signal strength."""
        return poi_terms(self.terms, self.processes)

    def fraction_of(self, process: str) -> int:
        """Return the column that holds a process's fraction."""
        return next(place.start for owner, _, place in layout(self.terms) if owner == process)

    def generator_rows(self, process: str) -> list[int]:
        """Return the place of each of a process's SMEFT terms in `generator`."""
        order = self.smeft_terms
        return [order.index(tuple(sorted(term))) for term in self.terms[process].get(SMEFT, [])]

    def columns_on(self, x: NDArray[np.floating], ids: NDArray[np.uint64] | None = None) -> Columns:
        """Return the columns of unbinned events: new ones, or simulated ones with these ``ids``."""
        if not len(x):  # as in a binned channel, which has no surrogates to ask
            return np.zeros((len(self.columns), 0), np.float32)
        columns = self.predictions_on(x, ids, spare=len(self.columns) - self.width)
        if self.matching:
            folds = fold_of_features(x, FOLDS) if ids is None else fold_of(ids)
            self.matching.apply(columns, self.width, folds, None)
        return self._less_tilts(columns)

    def reordered_columns_on(
        self, x: NDArray[np.floating], moved: Collection[str]
    ) -> tuple[Columns, NDArray[np.intp]]:
        """Return the columns of some new events, and the event that each row stands for.

        Only the columns of the parameters that are ``moved`` from the SM are right.
        """
        changing = self._changing_with(moved)
        needed = changing.union(self.matching.used_columns if self.matching else ())
        folds = cache(partial(fold_of_features, x))
        columns, order = self._predicted(x, folds, needed, len(self.columns) - self.width)
        if self.matching:
            self.matching.apply(columns, self.width, folds(FOLDS)[order], changing)
        return self._less_tilts(columns), order

    def predictions_on(
        self,
        x: NDArray[np.floating],
        ids: NDArray[np.uint64] | None = None,
        needed: Collection[int] | None = None,
        spare: int = 0,
    ) -> Columns:
        """Return the columns before matching, and then ``spare`` ones of zeros.

        A nuisance's surrogate is left out if none of its columns is ``needed``.
        """
        folds = cache(partial(fold_of_features, x) if ids is None else partial(fold_of, ids))

        def piece(part: slice) -> Columns:
            found, order = self._predicted(x[part], lambda n: folds(n)[part], needed, spare)
            places = np.empty_like(order)
            places[order] = np.arange(len(order))
            return found.take(places, axis=1)

        folds(FOLDS)  # once, and not by each thread
        return paging.filled((self.width + spare, len(x)), piece, np.float32, _PREDICTED_AT_ONCE)

    def _predicted(
        self,
        x: NDArray[np.floating],
        folds: Callable[[int], NDArray[np.intp]],
        needed: Collection[int] | None,
        spare: int,
    ) -> tuple[Columns, NDArray[np.intp]]:
        """With the events' order: that of their folds, so that no surrogate has to pick them."""
        by_name = {process.name: process for process in self.processes}
        left_out = {
            (owner, name)
            for owner, name, place in layout(self.terms)
            if needed is not None and name != SMEFT
            if not any(column in needed for column in range(place.start, place.stop))
        }
        order = np.argsort(folds(FOLDS).astype(np.uint8), kind="stable")
        own, own_folds = x.take(order, axis=0), cache(lambda count: folds(count)[order])

        def predict(owner: str, name: str) -> NDArray[np.floating]:
            if (owner, name) in left_out:
                return np.zeros((1, 1))
            surrogate = by_name[owner].surrogate(name)
            if (count := getattr(surrogate, "folds", 1)) == 1:
                return surrogate.predict(own)
            return surrogate.predict_by_fold(own, own_folds(count))

        found = np.zeros((self.width + spare, len(order)), dtype=np.float32)
        fill_columns(found, self.processes, self.terms, self.mixing, predict)
        return found, order

    def _less_tilts(self, columns: Columns) -> Columns:
        """Without the simulation's statistics no parameter stands before the hidden tilts."""
        for place in () if self.statistics else self._tilts:
            columns[place] = 0
        return columns

    @property
    def _tilts(self) -> list[slice]:
        return [place for _, name, place in layout(self.terms) if name == TILTS]

    def _changing_with(self, moved: Collection[str]) -> set[int]:
        """The columns that count where only these parameters are ``moved``."""
        return {
            column
            for owner, name, place in layout(self.terms)
            for column, term in enumerate(self.terms[owner][name] if name else [], place.start)
            if name == SMEFT or set(term) <= set(moved)
        }

    def plain(self) -> "Channel":
        """Return this channel without the simulation's statistics."""
        if not self.statistics:
            return self
        columns = self.plain_columns(self.columns)
        if self.partition.labels:
            columns = paging.joined([columns])
            columns[:, self.unbinned_rows :] = self.statistics.plain_bins
        return replace(self, columns=columns, statistics=None)

    def plain_columns(self, columns: Columns) -> Columns:
        """Return some rows' columns as the `plain` channel has them."""
        columns = paging.joined([columns[: self.width]]) if self._tilts else columns[: self.width]
        return replace(self, statistics=None)._less_tilts(columns)


@dataclass(frozen=True)
class Events:
    """Data in one channel: the columns and weights of its unbinned events, and its bins' counts."""

    columns: Columns
    weights: NDArray[np.float64]
    counts: NDArray[np.float64]


def smeft_terms(terms: Mapping[str, Mapping[str, list[Term]]]) -> list[Term]:
    """Return the SMEFT terms of all the processes in ``terms``, sorted and each once."""
    return sorted({tuple(sorted(term)) for own in terms.values() for term in own.get(SMEFT, [])})


def poi_terms(
    terms: Mapping[str, Mapping[str, list[Term]]], processes: Sequence[Process]
) -> list[Term]:
    """Return the SMEFT terms, and then a linear term for each signal strength."""
    strengths = {process.signal_strength for process in processes if process.signal_strength}
    return [*smeft_terms(terms), *((name,) for name in sorted(strengths))]


def layout(
    terms: Mapping[str, Mapping[str, list[Term]]],
) -> Iterator[tuple[str, str | None, slice]]:
    """Yield (process, surrogate, slice of columns); the surrogate is None for the fraction."""
    start = 0
    for process, own in terms.items():
        for name, width in [(None, 1), *((name, len(entry)) for name, entry in own.items())]:
            yield process, name, slice(start, start + width)
            start += width


def fill_columns(
    out: Columns,
    processes: Sequence[Process],
    terms: Mapping[str, Mapping[str, list[Term]]],
    yields: Mapping[str, float],
    predict: Callable[[str, str], NDArray[np.floating]],
) -> None:
    """Fill ``out`` from ``predict(process, surrogate)``, which gives (rows, terms)."""
    shares = fractions(processes, yields, lambda owner: predict(owner, RATIO)[:, 0])
    offsets = {process.name: process.offsets for process in processes}
    places = list(layout(terms))
    # Group by group, which is how columns are stored.
    for owner, name, place in sorted(places, key=lambda entry: entry[1] or ""):
        if name == TILTS:
            continue
        values = shares[owner][None] if name is None else predict(owner, name).T
        out[place][: len(values)] = values  # no surrogate has the terms that the merge adds
        if name and name in offsets[owner]:
            out[place.start] += offsets[owner][name]
        if not np.isfinite(out[place]).all():
            raise RefinableError(f"The {name or RATIO} surrogate of {owner} gives NaN or infinity.")


def fractions(
    processes: Sequence[Process],
    yields: Mapping[str, float],
    log_ratio: Callable[[str], NDArray[np.floating]],
) -> dict[str, Any]:
    """Return each process's share g_p(x) of the SM total, from the classifiers and the yields."""
    names = {process.name for process in processes}
    # Shapes up to a common factor: that of the first process, or else the mean of all.
    log_shapes: dict[str, Any] = {}
    if len(processes) > 1 and all(set(process.against) == names for process in processes):
        log_shapes = {name: log_ratio(name).astype(np.float64) for name in sorted(names)}
    for process in sorted(processes, key=lambda process: len(process.against)):
        if process.name in log_shapes:
            continue
        if not log_shapes and not process.against:
            log_shapes[process.name] = np.zeros(1)
        elif process.against and set(process.against) <= set(log_shapes):
            mixture = _log_sum([log_shapes[name] for name in process.against])
            log_shapes[process.name] = (
                mixture - np.log(len(process.against)) + log_ratio(process.name)
            )
        else:
            raise RefinableError(
                f"Cannot relate {process.name} to the other processes: every process but one "
                "needs a `ratio` surrogate against processes that come before it."
            )
    logs = {name: shape + np.log(yields[name]) for name, shape in log_shapes.items()}
    total = _log_sum(list(logs.values()))
    return {name: np.exp(value - total) for name, value in logs.items()}


def _log_sum(logs: list[Any]) -> Any:
    return reduce(np.logaddexp, logs)
