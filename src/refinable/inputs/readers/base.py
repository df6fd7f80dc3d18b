"""What all readers share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.contents import Contents
from refinable.inputs.headers import Header

SIMULATED_RUN = 1
"""CMS gives all simulated events this run."""
SIGN = "sign"
"""The `nominal_weight` that keeps only the sign of the format's own."""


@dataclass(frozen=True)
class Request:
    """A file, and what the config says about reading it."""

    location: str
    tree: str | None
    weight_names: list[str] | None
    header: Header
    collections: Mapping[str, Any]
    nominal_weight: str | None
    rows: Mapping[str, Any]
    missing: Sequence[float]
    is_coffea: bool = False
    branches: Sequence[str] = ()


@dataclass
class Chunk:
    event_weight: NDArray[np.floating]
    """The format's own weight of each event."""
    weights: dict[str, NDArray[np.floating]]
    """By name. Empty for a table, whose weights are among its columns."""
    fields: dict[str, pa.Array]
    """``Jet/pt`` for the field of a collection, and the bare name for the column of a table."""
    entries: NDArray[np.int64] | None = None
    """The place of each event in the file, if some are left out."""


class Generated(NamedTuple):
    weight: float | None
    """The sum of the format's own event weights. None if the file still has every event."""
    job: str | None = None
    """Tells this count from an equal one of other events. None if nothing does."""


class Reader(ABC):
    """Describes a file on construction, without reading its events."""

    contents: Contents
    tree_name: str | None = None
    taggers: Sequence[str] = ()
    """The b-tag discriminants that the jets have."""
    keeps_signs_only: bool = False
    """Whether each event's weights are to be divided by the size of its nominal one."""

    @abstractmethod
    def chunks(self, size: int, objects: bool = True) -> Iterator[Chunk]:
        """Yield at most ``size`` events at a time. Without ``objects``, only their weights."""

    @cached_property
    def generated(self) -> Generated | None:
        """What the file says about the events that there were before any skim."""
        return None

    @property
    def generated_weight(self) -> float | None:
        """The sum of the format's own event weights before a skim, if the file says it had one."""
        return self.generated and self.generated.weight

    def is_observed(self) -> bool:
        """Return whether the file shows that its events are collisions, and not simulated."""
        return False

    def cross_section(self) -> float | None:
        """Return the cross section in pb that the file states, or None. Read its chunks first."""
        return None


def list_array(counts: NDArray[np.integer], values: NDArray[Any] | pa.Array) -> pa.Array:
    """Return ``values`` as one list per event, of the lengths in ``counts``."""
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, values)


def require_count(location: str, stored: int, named: int, origin: str) -> None:
    """Raise an error unless ``origin`` names as many weights as the file stores."""
    if stored != named:
        raise RefinableError(
            f"{location} has {stored} weights per event, and {origin} names {named}. Give the "
            "`header` or `weight_names` of the run that made this file"
            + ("." if stored else ", or remove them: its weights were not stored.")
        )
