"""What the jobs of the events stage are told."""

from typing import Any

from refinable.events.normalisation import Normalisation
from refinable.records import Record
from refinable.stages.job import File, Job, Nothing
from refinable.variations.family import Family

Fingerprints = dict[str, str]
"""Digests of the files and the code that the settings name."""


class Generation(Record, frozen=True):
    function: str
    events: int
    options: dict[str, Any]
    seed: int
    fingerprints: Fingerprints


class Source(Record, frozen=True):
    source: str | None
    """None for a URL."""


class Reading(Record, frozen=True):
    source: str
    fingerprints: Fingerprints
    header: list[str]
    format: str
    collections: dict[str, Any]
    tree: str | None = None
    weight_names: list[str] | None = None
    nominal_weight: str | None = None
    rows: dict[str, Any] = {}
    missing: list[float] = []
    key: str | None = None
    """What the event ids derive from: an input's fingerprint. None for a generated file's path."""


class Skims(Record, frozen=True):
    skims: list[str]


class Processor(Record, frozen=True, rename={"reference": "class"}):
    reference: str
    options: dict[str, Any]
    fingerprints: Fingerprints


class Polynomial(Record, frozen=True):
    """The keywords of `smeft_coefficients`."""

    pois: list[str]
    degree: int
    points: dict[str, dict[str, float]]
    simulated_at_sm: bool


class Shift(Record, frozen=True):
    point: dict[str, float]
    options: dict[str, Any]
    fingerprints: Fingerprints
    function: str | None = None
    uncertainty: float | None = None
    correction: str | None = None


class Selection(Record, frozen=True):
    processor: Processor
    smeft: Polynomial | None
    """Set if the sample was simulated away from the SM."""
    shift: Shift | None = None
    may_be_empty: bool = False


class SelectedSkims(Record, frozen=True):
    skims: list[str]
    events: str


class Weighting(Record, frozen=True):
    """`kind` says which of the other fields are set."""

    kind: str
    polynomial: Polynomial | None = None
    parameters: list[str] = []
    points: list[list[float]] = []
    weights: list[str] | None = None
    family: Family | None = None
    function: str = ""
    correction: str = ""
    flavours: str = ""
    options: dict[str, Any] | None = None
    fingerprints: Fingerprints | None = None


class Members(Record, frozen=True):
    """A whole `weight_family` of one process, which no job of a single member sees."""

    entry: str
    skim: str
    names: list[str]
    family: Family


class Yields(Record, frozen=True):
    luminosity: float
    processes: dict[str, Normalisation]
    families: list[Members] = []


Generate = Job[Nothing, Generation, File]
Skim = Job[Source, Reading, File]
Derive = Job[Skims, Selection, File]
Weights = Job[SelectedSkims, Weighting, File]
Cutflow = Job[dict[str, str], Yields, File]
