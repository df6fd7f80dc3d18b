"""What the jobs of the exchange stage are told."""

from refinable.records import Record
from refinable.stages.common.job import File, Job, Nothing


class Reading(Record, frozen=True):
    name: str
    datacard: str | None
    workspace: str | None
    mass: float
    measurement: str | None
    rename: dict[str, str]
    fixed: dict[str, float]
    pois: list[str]
    blind: bool
    fingerprints: dict[str, str]
    """Of its inputs, so that an edit reruns the job whatever their dates."""


class NominalFiles(Record, frozen=True):
    likelihood: str
    events: dict[str, dict[str, str]]
    """By channel and process."""


class Binning(Record, frozen=True):
    most: int
    effective_events: float
    held_out: dict[str, float | None]
    """By channel."""


class Exported(Record, frozen=True):
    likelihood: str


class WorkspaceFiles(Record, frozen=True):
    workspace: str
    script: str
    notes: str


class DatacardFiles(Record, frozen=True):
    card: str
    shapes: str
    scaling: str
    notes: str


class Compared(Record, frozen=True):
    likelihood: str
    learned: str


ReadExternal = Job[list[str], Reading, File]
LearnBins = Job[NominalFiles, Binning, File]
PyhfWorkspace = Job[Exported, Nothing, WorkspaceFiles]
Datacard = Job[Exported, Nothing, DatacardFiles]
Synchronise = Job[Compared, Nothing, File]
