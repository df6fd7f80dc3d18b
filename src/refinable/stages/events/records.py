"""What the jobs of the events stage are told."""

from typing import Any, Literal

from msgspec.structs import asdict, replace

from refinable.events.normalisation import Normalisation
from refinable.records import Record
from refinable.stages.common.job import File, Job, Nothing
from refinable.variations.family import Family
from refinable.variations.sample_design import Content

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
    headers: list[str] = []
    """Those that a host workflow makes."""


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
    events: str = "plain"
    branches: list[str] = []
    key: str | None = None
    """What the event ids derive from: an input's fingerprint. None if a rule makes the file."""


class Skims(Record, frozen=True):
    """A sample's skims, or for one that has batches, what their jobs made of them."""

    skims: list[str]
    tallies: list[list[str]] = []
    """In a batch, for each of the corrections, those of all the batches of its sample."""
    batches: dict[str, list[str]] = {}
    """By the name of the sample, which is empty unless the process has several."""
    unshifted: dict[str, list[str]] = {}
    """The nominal batches of those samples that have a fiducial cross section."""
    unblinded: str | None = None
    """The record of the unblinding, which comes before any look at all the observed events."""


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
    smearing: Literal["absolute", "relative"] | None = None
    """Set for a jet resolution: whether it stands in for the central smearing, or there is none."""


class Central(Record, frozen=True):
    """A correction that the nominal simulation gets."""

    kind: str
    correction: str
    options: dict[str, Any]
    fingerprints: Fingerprints
    flavours: str = ""


class Treatment(Record, frozen=True):
    """The fields of a `Selection` in which the samples of a sideband differ."""

    role: Literal["sideband", "subtracted"]
    corrections: list[Central] = []
    smeft: Polynomial | None = None


class Part(Record, frozen=True):
    """One of the several samples of a process."""

    skims: list[int]
    """Their places among the job's."""
    share: Normalisation
    """With its cross section as a fraction of the process's."""
    metadata: dict[str, Any] = {}
    treatment: Treatment | None = None


class Duplicates(Record, frozen=True):
    policy: Literal["drop", "keep"] | None
    blind: bool


class Selection(Record, frozen=True, rename={"is_observed": "may_be_empty"}):
    processor: Processor
    smeft: Polynomial | None
    """Set if the sample was simulated away from the SM."""
    shift: Shift | None = None
    is_observed: bool = False
    is_estimate: bool = False
    corrections: list[Central] = []
    metadata: dict[str, Any] = {}
    samples: dict[str, Part] = {}
    order: list[str] = []
    """To join batches, the names of all the skims."""
    duplicates: Duplicates | None = None
    """Set for the whole of the observed data, and of a sideband."""
    control_regions: dict[str, Any] = {}
    """While blind, the only regions whose observed events are stored."""
    role: Literal["sideband", "subtracted"] | None = None
    """Set for one sample of a sideband."""

    def treated(self, treatment: Treatment | None) -> "Selection":
        """Return the selection of a sample that has this ``treatment``, or none."""
        return replace(self, **asdict(treatment)) if treatment else self


class SelectedSkims(Record, frozen=True):
    skims: list[str]
    events: str
    tallies: list[str] = []
    batches: list[str] = []
    slim: list[str] = []
    """For the generator's weights of a sample with batches, their folders of slim skims."""
    samples: dict[str, str] = {}
    """For the SMEFT terms, the event sets of the process's SMEFT samples."""


class Tallied(Record, frozen=True):
    factor: Central
    is_varied: bool


class Sampled(Record, frozen=True):
    """A whole SMEFT polynomial, and the samples that give some of its terms."""

    pois: list[str]
    degree: int
    terms: list[list[str]]
    """Those that the samples determine."""
    normalisation: Normalisation
    samples: dict[str, tuple[Content, Normalisation]]
    """Every cross section here is a multiple of the process's."""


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
    calibrations: list[Central] = []
    """What the nominal events got before the processor saw them."""
    samples: list[list[int]] = []
    """For a kind that counts each of several samples' jets, the places of their skims."""
    sampled: Sampled | None = None
    """If the process has SMEFT samples. The `polynomial` is then what they leave, if anything."""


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
    samples: dict[str, dict[str, float]] = {}
    """The cross sections of the samples of each process that has several."""
    unapplied: list[str] = []
    """In a fit to observed data, the nuisances whose central correction is not applied."""


Generate = Job[Nothing, Generation, File]
Skim = Job[Source, Reading, File]
Unblind = Job[Nothing, Nothing, File]
Tally = Job[Skims, Tallied, File]
Derive = Job[Skims, Selection, File]
Weights = Job[SelectedSkims, Weighting, File]
Slim = Job[SelectedSkims, Nothing, File]
Cutflow = Job[dict[str, str], Yields, File]


def placeless(job: Skim) -> Skim:
    """Return a skim job with its files known by their content alone, for Snakemake to remember."""
    params = job.params
    if params.key is None:
        return job
    header = [params.fingerprints.get(file, file) for file in params.header]
    params = replace(params, source=params.key, header=header, fingerprints={})
    return replace(job, inputs=replace(job.inputs, source=None), params=params)
