"""What the jobs of the inference stage are told."""

from refinable.records import Record
from refinable.stages.job import Figured, File, Job, Nothing


class Fitted(Record, frozen=True):
    likelihood: str


class Convention(Record, frozen=True):
    convention: str


class IntervalFiles(Record, frozen=True):
    summary: str
    table: str


class ImpactFiles(Record, frozen=True, array_like=True):
    summary: str
    pulls: str
    correlations: str
    impacts: str
    breakdown: str


class Curves(Record, frozen=True):
    curves: dict[str, str]
    """Each curve's likelihood."""
    grid: str | None = None
    batches: list[str] = []


class Scanning(Record, frozen=True):
    pois: list[str]
    other_pois: str
    points: int
    ranges: dict[str, list[float]]
    convention: str


class ScanningBatch(Scanning, frozen=True):
    batch: int
    batches: int


class ScanFiles(Record, frozen=True):
    summary: str
    table: str
    figure: str


class ToyStudy(Record, frozen=True):
    pois: list[str]
    other_pois: str
    toys: int
    source: str
    batches: int
    points: list[list[float]] = []


class ToyStudyBatch(ToyStudy, frozen=True, kw_only=True):
    study: str
    batch: int


class ToyStudySummary(ToyStudy, frozen=True, kw_only=True):
    convention: str


class ToyBatches(Fitted, frozen=True):
    batches: list[str]


Intervals = Job[Fitted, Convention, IntervalFiles]
Impacts = Job[Fitted, Nothing, ImpactFiles]
ScanGrid = Job[Curves, Scanning, File]
ScanBatch = Job[Curves, ScanningBatch, File]
Scan = Job[Curves, Scanning, ScanFiles]
ToyBatch = Job[Fitted, ToyStudyBatch, File]
Toys = Job[ToyBatches, ToyStudySummary, Figured]
