"""What the jobs of the likelihood stage are told."""

from typing import Any

from refinable.events.normalisation import Normalisation
from refinable.records import Record
from refinable.stages.common.job import File, Job
from refinable.stages.likelihood.attaching import Attaching


class ProcessFiles(Record, frozen=True):
    events: str
    smeft: str | None
    varied: dict[str, str | list[str]]
    """By group: its weight columns, or one event set for each base point."""
    surrogates: dict[str, str] | None = None
    columns: dict[str, str] | None = None
    samples: list[str] = []
    """The event sets of its SMEFT samples."""
    shifted_samples: dict[str, list[list[str]]] = {}
    """By calibration, those at each base point."""


class ProcessSettings(Record, frozen=True):
    normalisation: Normalisation
    ratio: list[str]
    """The processes that its classifier was trained against."""
    rates: list[tuple[str, float]]
    """Each rate nuisance's parameter and relative uncertainty."""
    alternatives: dict[str, list[Normalisation]]
    """By group, those of its independent samples, point by point."""
    signal_strength: str | None = None
    symmetrised: list[str] = []
    """The groups that are to lose what up and down have in common."""
    lopsided: dict[str, tuple[str, float]] = {}
    """By asymmetric normalisation, its parameter and the factor that it has to the power ν²."""
    shape_only: list[str] = []
    counted: dict[str, dict[str, Any]] = {}
    """The regions in which those groups leave the yield as it is."""
    is_estimate: bool = False


class Simulation(Record, frozen=True):
    luminosity: float
    held_out: float | None
    processes: dict[str, ProcessSettings]
    points: dict[str, list[list[float]]]
    """The base points of each trained group."""


class Prior(Record, frozen=True):
    name: str
    group: str
    prior: str
    correlated_with: dict[str, float]
    base_point: float | None


class Untrained(Record, frozen=True):
    """What bins need to know of a surrogate: its polynomial, or a formula's text."""

    parameters: list[str]
    degree: int = 1
    exclude: list[str] = []
    ratio: str | None = None


class MergeFiles(Record, frozen=True):
    processes: dict[str, ProcessFiles]
    observed: str | None
    bins: str | None = None
    """The learned bins, which take the place of the unbinned regions."""
    external: list[str] = []


class Merging(Simulation, frozen=True):
    pois: list[str]
    nuisances: list[Prior]
    regions: dict[str, dict[str, Any]]
    overflow: dict[str, float]
    inject: dict[str, float]
    replica: int | None
    simulation_statistics: bool
    untrained: dict[str, dict[str, Untrained]] = {}
    """By process and name, in place of the surrogates' files if every region is binned."""
    bounds: dict[str, list[float | None]] = {}
    channel: str = ""
    """Its name, if it has learned bins."""
    external: Attaching | None = None


class ChannelFiles(Record, frozen=True):
    likelihoods: dict[str, str]
    merged: dict[str, MergeFiles]
    """What each was made from."""
    external: list[str] = []


class Combining(Record, frozen=True):
    pois: list[str]
    correlations: dict[str, dict[str, float]]
    """Between nuisances of different channels."""
    channels: dict[str, Merging]
    external: Attaching | None = None


Merge = Job[MergeFiles, Merging, File]
Combine = Job[ChannelFiles, Combining, File]
