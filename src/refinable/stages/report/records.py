"""What the jobs of the report stage are told."""

from typing import Any

from refinable.labels import Labels
from refinable.records import Record
from refinable.stages.common.job import Figured, File, Job, Nothing
from refinable.stages.inference.records import ImpactFiles


class EventFiles(Record, frozen=True):
    processes: dict[str, str]
    observed: str | None
    samples: dict[str, list[str]] = {}
    """By process, the event sets of its SMEFT samples, whose events are rows too."""


class ComparedFiles(Record, frozen=True):
    likelihood: str
    limits: str
    events: dict[str, EventFiles]
    """By channel."""


class Opening(Record, frozen=True):
    held_out: float | None
    control_regions: list[str] | None
    """While blind, the regions whose data may be seen; afterwards None."""


class Comparing(Record, frozen=True):
    channels: dict[str, Opening]


class Testing(Comparing, frozen=True):
    toys: int


class DistributionFiles(Record, frozen=True):
    histograms: str
    yields: str


class FeatureFiles(Record, frozen=True):
    events: str
    smeft: str
    samples: list[str] = []
    """The event sets of the process's SMEFT samples."""


class FeaturePage(Record, frozen=True):
    pois: list[str]
    degree: int
    patterns: list[str]
    labels: Labels = Labels()


class Picture(Record, frozen=True):
    path: str
    pdf: str | None = None


class DrawnFiles(Record, frozen=True):
    intervals: str
    limits: str
    directions: str
    distributions: str
    impacts: str
    energy_cuts: dict[str, list[str]]
    statistics: str | None
    toys: dict[str, str]


class Drawing(Record, frozen=True):
    labels: Labels
    luminosities: dict[str, str]
    """Each channel's own."""
    separate: list[str]
    scale: float


class ChannelResults(Record, frozen=True):
    cutflow: str
    intervals: str | None
    """Its own, if it is one of several and a POI changes it."""
    surrogates: list[Figured]
    compared: list[Figured]
    features: list[str]
    unblinded: str | None = None


class Results(Record, frozen=True):
    likelihood: str
    intervals: str
    limits: str
    directions: str
    yields: str
    figures: str
    goodness_of_fit: str | None
    energy_cuts: dict[str, list[str]]
    impacts: ImpactFiles
    closure: str
    scans: dict[str, Figured]
    toys: dict[str, Figured]
    statistics: str | None
    channels: dict[str, ChannelResults]
    synchronisation: str | None = None


class Context(Record, frozen=True):
    config: dict[str, Any]
    two_point: list[str]
    """The parameters of alternative samples."""
    exact: list[str]
    sources: dict[str, str]
    """The input files of the processes with SMEFT weights, by the names of their skims."""
    upstream: list[str]
    """Logs outlive the jobs that a refinement removes; only these files' warnings count."""
    labels: Labels
    scale: float
    batches: list[str] = []
    """As `process/batch`. Their warnings count as those of the files that they are joined into."""
    prefix: str = ""


class ReportFiles(Record, frozen=True):
    page: str
    contours: str
    verdicts: str
    contours_pdf: str | None = None


class PublishedFiles(Record, frozen=True):
    likelihood: str
    limits: str
    directions: str
    verdicts: str
    impacts: str
    scans: dict[str, tuple[str, str]]
    """Each scan's summary and its table."""


class Submission(Record, frozen=True):
    index: str
    archive: str


class Fitted(Record, frozen=True):
    likelihood: str
    intervals: str
    verdicts: str


class RunCard(Record, frozen=True):
    card: str
    module: str


GoodnessOfFit = Job[ComparedFiles, Testing, File]
Distributions = Job[ComparedFiles, Comparing, DistributionFiles]
Features = Job[FeatureFiles, FeaturePage, Picture]
Figures = Job[DrawnFiles, Drawing, File]
Report = Job[Results, Context, ReportFiles]
Hepdata = Job[PublishedFiles, Labels, Submission]
Smefit = Job[Fitted, Nothing, RunCard]
