"""What the jobs of the inference stage are told."""

from refinable.labels import Labels
from refinable.records import Record
from refinable.stages.common.job import File, Job, Nothing
from refinable.stages.likelihood.records import Combining, MergeFiles


class Fitted(Record, frozen=True):
    likelihood: str


class Joined(Fitted, frozen=True, kw_only=True):
    batches: list[str] = []
    """With many POIs, what has been found for each by itself."""


class Convention(Record, frozen=True):
    convention: str


class SomePois(Convention, frozen=True):
    pois: list[str]
    intervals_only: bool
    """As for one of several channels."""


class IntervalFiles(Record, frozen=True):
    summary: str
    table: str


class Limited(Joined, frozen=True):
    intervals: str
    binned: str | None = None


class Measured(Joined, frozen=True):
    limits: str


class Measuring(Convention, frozen=True):
    directions: dict[str, dict[str, float]]


class Cutting(Convention, frozen=True):
    feature: str
    cut: float
    merges: Combining
    """With the cut in every region. An analysis without channels has one with an empty name."""


class ImpactFiles(Record, frozen=True, array_like=True):
    summary: str
    pulls: str
    correlations: str
    impacts: str
    breakdown: str
    pulls_pdf: str | None = None
    correlations_pdf: str | None = None
    impacts_pdf: str | None = None
    breakdown_pdf: str | None = None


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
    directions: dict[str, dict[str, float]] = {}
    """Those of `pois` that are directions."""


class DrawnScan(Scanning, frozen=True):
    labels: Labels = Labels()


class ScanningBatch(Scanning, frozen=True, kw_only=True):
    batch: int
    batches: int


class ScanFiles(Record, frozen=True):
    summary: str
    table: str
    figure: str
    pdf: str | None = None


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
    labels: Labels = Labels()


class ToyFiles(Record, frozen=True):
    summary: str
    figure: str
    pdf: str | None = None


class ToyBatches(Fitted, frozen=True):
    batches: list[str]


PoiBatch = Job[Fitted, SomePois, File]
Intervals = Job[Joined, Convention, IntervalFiles]
Limits = Job[Limited, Convention, File]
Directions = Job[Measured, Measuring, File]
EnergyCut = Job[dict[str, MergeFiles], Cutting, File]
Impacts = Job[Joined, Nothing, ImpactFiles]
ScanGrid = Job[Curves, Scanning, File]
ScanBatch = Job[Curves, ScanningBatch, File]
Scan = Job[Curves, DrawnScan, ScanFiles]
ToyBatch = Job[Fitted, ToyStudyBatch, File]
Toys = Job[ToyBatches, ToyStudySummary, ToyFiles]
