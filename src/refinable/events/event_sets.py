"""An event set: the features and weights of the events that pass a processor's cuts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.contents import EVENT_NUMBERS
from refinable.inputs.parquet import read_table, to_numpy
from refinable.storage import PathLike

EVENT_SET_KIND = "events"
FACTOR_COLUMN = "factor"
INPUT_PREFIX = "input/"
OBSERVED_VERSION = 4
"""The format version of observed events."""


class CutStep(NamedTuple):
    step: str
    events: int
    sum_of_weights: float


class Origin(NamedTuple):
    """A skim, and how many consecutive events of the set come from it."""

    key: str
    digest: str
    events: int


@dataclass(frozen=True)
class EventSet:
    """The selected events of one sample in one variation, with their cut flow."""

    ids: NDArray[np.uint64]
    x: NDArray[np.float32]
    features: list[str]
    weight: NDArray[np.float64]
    """The generator's weight at the SM times ``factor``, not yet normalised."""
    cutflow: list[CutStep]
    entries: NDArray[np.int64]
    """The position of each event in its input file."""
    origins: list[Origin]
    generated: float | None = None
    """The sum of weights before the files were skimmed, if they say that they were. NaN if they
    do not give the sum of these weights."""
    stated_cross_section: float | None = None
    """What the first file states, in pb."""
    factor: NDArray[np.float64] | None = None
    """The central weights, times the sample's share if the process has several. None for 1."""
    numbers: NDArray[np.uint64] | None = None
    variations: list[str] = field(default_factory=list)
    """The names of the variations of the processor's `Weights`."""
    objects: list[str] = field(default_factory=list)
    """The names under which the processor returned selected objects."""
    samples: dict[str, float | None] = field(default_factory=dict)
    """If the process has several, the cross section in pb that each one's first file states."""
    metadata: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What NanoEvents were told, by the digest of their skim."""
    path: PathLike = ""
    uncounted: list[str] = field(default_factory=list)
    """The files that do not say whether they were skimmed, beside some that were."""

    @property
    def sum_of_weights(self) -> float:
        """Over all stored events, before any cut and without central weights."""
        return self.cutflow[0].sum_of_weights

    def origin_of(self, position: int) -> Origin:
        """Return the skim that the event at this position comes from."""
        ends = np.cumsum([origin.events for origin in self.origins])
        return self.origins[np.searchsorted(ends, position, "right")]

    def matching(self, patterns: Sequence[str]) -> dict[str, NDArray[np.float32]]:
        """Return by name the features that match any of these shell-style patterns."""
        pairs = zip(self.features, self.x.T, strict=True)
        return {name: x for name, x in pairs if any(fnmatchcase(name, p) for p in patterns)}


def feature_column(name: str) -> str:
    """Return the stored column of a feature."""
    return f"feature/{name}"


def varied_column(name: str) -> str:
    """Return the stored column of the weights under a variation of the processor's `Weights`."""
    return f"varied/{name}"


def object_column(name: str, field: str = "") -> str:
    """Return the stored column of one field of the selected objects."""
    return f"object/{name}/{field}"


def event_numbers(events: EventSet) -> NDArray[np.uint64] | None:
    """Return (run, luminosityBlock, event) as (events, 3), or None if a file lacks them."""
    return events.numbers


def stored_columns(events: EventSet, prefix: str, place: slice) -> Iterator[pa.Table]:
    """Yield, piece by piece, the columns that begin with ``prefix`` for these events of a set."""
    with read_table(events.path, EVENT_SET_KIND) as (file, _):
        names = [name for name in file.schema_arrow.names if name.startswith(prefix)]
        stop = 0
        for group in range(file.num_row_groups):
            start, stop = stop, stop + file.metadata.row_group(group).num_rows
            low, high = max(start, place.start), min(stop, place.stop)
            if low < high:
                table = file.read_row_group(group, ["event_id", *names], use_threads=False)
                table = table.slice(low - start, high - low)
                if not np.array_equal(to_numpy(table["event_id"]), events.ids[low:high]):
                    raise RefinableError(f"{events.path} has changed. Read it again.")
                yield table.select(names)


def read_cutflow(path: PathLike) -> list[CutStep]:
    """Return the cut flow of the event set at ``path``, without reading its events."""
    with read_table(path, EVENT_SET_KIND) as (_, metadata):
        return [CutStep(*step) for step in metadata["cutflow"]]


def read_event_set(path: PathLike, with_features: bool = True) -> EventSet:
    """Return the event set that `derive` wrote to ``path``, or all of it but its features."""
    with read_table(path, EVENT_SET_KIND) as (file, metadata):
        features = metadata["features"] if with_features else []
        x = np.empty((file.metadata.num_rows, len(features)), dtype=np.float32)
        start = 0
        for group in range(file.num_row_groups if features else 0):
            table = file.read_row_group(group, list(map(feature_column, features)), False)
            for index, name in enumerate(features):
                x[start : start + len(table), index] = to_numpy(table[feature_column(name)])
            start += len(table)
        table = file.read(["event_id", "weight", "entry"], use_threads=False)
        ids, weight, entries = (np.array(to_numpy(column)) for column in table.columns)
        cutflow = [CutStep(*step) for step in metadata["cutflow"]]
        origins = [Origin(*origin) for origin in metadata["origins"]]
        factor = numbers = None
        if metadata.get("has_factor"):
            factor = np.array(to_numpy(file.read([FACTOR_COLUMN], use_threads=False)[0]))
        if set(EVENT_NUMBERS) <= set(file.schema_arrow.names):
            table = file.read(list(EVENT_NUMBERS), use_threads=False)
            numbers = np.column_stack([to_numpy(table[name]) for name in EVENT_NUMBERS])
    return EventSet(
        ids,
        x,
        features,
        weight,
        cutflow,
        entries,
        origins,
        metadata.get("generated"),
        metadata.get("cross_section"),
        factor,
        numbers,
        **{
            k: metadata[k]
            for k in ("variations", "objects", "samples", "metadata", "uncounted")
            if k in metadata
        },
        path=Path(path).absolute(),
    )
