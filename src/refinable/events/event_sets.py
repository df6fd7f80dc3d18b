"""An event set: the features and weights of the events that pass a processor's cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.inputs.parquet import read_table, to_numpy
from refinable.storage import PathLike

EVENT_SET_KIND = "events"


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
    ids: NDArray[np.uint64]
    x: NDArray[np.float32]
    features: list[str]
    weight: NDArray[np.float64]
    """The generator's weight at the SM, not yet normalised."""
    cutflow: list[CutStep]
    entries: NDArray[np.int64]
    """The position of each event in its input file."""
    origins: list[Origin]
    generated: float | None = None
    """The sum of weights before the files were skimmed, if they say that they were. NaN if they
    do not give the sum of these weights."""
    stated_cross_section: float | None = None
    """What the first file states, in pb."""

    @property
    def sum_of_weights(self) -> float:
        """Over all stored events, before any cut."""
        return self.cutflow[0].sum_of_weights

    def matching(self, patterns: Sequence[str]) -> dict[str, NDArray[np.float32]]:
        """Return by name the features that match any of these shell-style patterns."""
        pairs = zip(self.features, self.x.T, strict=True)
        return {name: x for name, x in pairs if any(fnmatchcase(name, p) for p in patterns)}


def feature_column(name: str) -> str:
    """Return the stored column of a feature."""
    return f"feature/{name}"


def read_cutflow(path: PathLike) -> list[CutStep]:
    """Return the cut flow of the event set at ``path``, without reading its events."""
    with read_table(path, EVENT_SET_KIND) as (_, metadata):
        return [CutStep(*step) for step in metadata["cutflow"]]


def read_event_set(path: PathLike) -> EventSet:
    """Return the event set that `derive` wrote to ``path``."""
    with read_table(path, EVENT_SET_KIND) as (file, metadata):
        features = metadata["features"]
        x = np.empty((file.metadata.num_rows, len(features)), dtype=np.float32)
        start = 0
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, use_threads=False)
            for index, name in enumerate(features):
                x[start : start + len(table), index] = to_numpy(table[feature_column(name)])
            start += len(table)
        table = file.read(["event_id", "weight", "entry"], use_threads=False)
        ids, weight, entries = (np.array(to_numpy(column)) for column in table.columns)
        cutflow = [CutStep(*step) for step in metadata["cutflow"]]
        origins = [Origin(*origin) for origin in metadata["origins"]]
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
    )
