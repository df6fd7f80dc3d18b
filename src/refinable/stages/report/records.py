"""What the jobs of the report stage are told."""

from typing import Any

from refinable.records import Record
from refinable.stages.inference.records import ImpactFiles
from refinable.stages.job import Figured, File, Job


class FeatureFiles(Record, frozen=True):
    events: str
    smeft: str


class FeaturePage(Record, frozen=True):
    pois: list[str]
    degree: int
    patterns: list[str]


class ChannelResults(Record, frozen=True):
    cutflow: str
    intervals: str | None
    """Its own, if it is one of several and a POI changes it."""
    surrogates: list[Figured]
    compared: list[Figured]
    features: list[str]


class Results(Record, frozen=True):
    likelihood: str
    intervals: str
    impacts: ImpactFiles
    closure: str
    scans: dict[str, Figured]
    toys: dict[str, Figured]
    statistics: str | None
    channels: dict[str, ChannelResults]


class Context(Record, frozen=True):
    config: dict[str, Any]
    two_point: list[str]
    """The parameters of alternative samples."""
    exact: list[str]
    sources: dict[str, str]
    """The input files of the processes with SMEFT weights, by the names of their skims."""
    upstream: list[str]
    """Logs outlive the jobs that a refinement removes; only these files' warnings count."""


class ReportFiles(Record, frozen=True):
    page: str
    contours: str
    verdicts: str


Features = Job[FeatureFiles, FeaturePage, File]
Report = Job[Results, Context, ReportFiles]
