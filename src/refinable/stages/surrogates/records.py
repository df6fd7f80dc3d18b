"""What the jobs of the surrogates stage are told."""

from typing import Any

from refinable.records import Record
from refinable.stages.common.job import File, Job


class TrainingFiles(Record, frozen=True):
    events: str
    varied: str | list[str] | None = None
    """Weight columns, or one event set for each base point."""
    against: list[str] = []
    """For a ratio, the event sets of the reference processes."""
    samples: list[str] = []
    """For the SMEFT terms, the event sets of the process's SMEFT samples."""


class Model(Record, frozen=True):
    learner: dict[str, Any]
    """Its `type`, and the keywords of that type."""
    degree: int | None = None
    exclude: list[str] | None = None


class Training(Record, frozen=True):
    task: str
    """``variation``, ``smeft``, ``ratio`` or ``formula``."""
    seed: int
    checkpoint: str | None = None
    model: Model | None = None
    held_out: float | None = None
    """None to cross-fit."""
    parameters: list[str] = []
    points: list[list[float]] = []
    shape_only: bool | None = None
    ratio: str = ""
    """A formula's text."""
    replica: int | None = None
    fingerprints: dict[str, str] = {}
    unsigned: bool = False
    """Set for a nuisance of a background from data, from which events may be subtracted."""


class Evaluated(Record, frozen=True):
    events: str
    surrogates: dict[str, str]
    """By the process that each belongs to."""
    samples: list[str] = []
    """The event sets of the process's SMEFT samples."""


class Split(Record, frozen=True):
    held_out: float | None


Train = Job[TrainingFiles, Training, File]
Evaluate = Job[Evaluated, Split, File]
