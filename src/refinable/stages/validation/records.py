"""What the jobs of the validation stage are told."""

from typing import Any

from refinable.labels import Labels
from refinable.records import Record
from refinable.stages.common.job import Figured, File, Job, Nothing
from refinable.stages.events.records import Polynomial
from refinable.stages.likelihood.records import ProcessFiles, Simulation
from refinable.stages.surrogates.records import Training, TrainingFiles


class Judged(TrainingFiles, frozen=True, kw_only=True):
    surrogate: str


class Judging(Training, frozen=True, kw_only=True):
    process: str
    name: str
    classifier: dict[str, Any]
    """The learner of the two-sample test."""
    max_events: int
    labels: Labels | None = None


class Limits(Record, frozen=True):
    likelihood: str
    intervals: str


class ClosureFiles(Record, frozen=True):
    likelihood: str
    limits: str
    processes: dict[str, dict[str, ProcessFiles]]
    """By channel and process, as are the skims."""
    skims: dict[str, dict[str, list[str]]]


class InjectedGroup(Record, frozen=True):
    parameters: list[str]
    joint: bool
    """Whether it can be injected together with a POI."""
    stands_for: float
    """The members of its family that it counts as."""


class Injections(Simulation, frozen=True):
    polynomials: dict[str, Polynomial]
    groups: dict[str, InjectedGroup]


class Replica(Limits, frozen=True):
    replica: str


class ReplicaFits(Limits, frozen=True):
    replicas: list[str]


Validate = Job[Judged, Judging, Figured]
Closure = Job[ClosureFiles, dict[str, Injections], File]
ReplicaFit = Job[Replica, Nothing, File]
SimulationStatistics = Job[ReplicaFits, Nothing, File]
