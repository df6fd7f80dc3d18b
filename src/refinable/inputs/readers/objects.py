"""Which branches of a Delphes or NanoAOD file make up the collections that a processor sees."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa

from refinable.errors import RefinableError, suggestion
from refinable.inputs.messages import listing, with_defaults
from refinable.inputs.readers.base import list_array

_MOMENTUM = ("pt", "eta", "phi", "mass")
_FIELDS = {
    "Electron": (*_MOMENTUM, "charge"),
    "Muon": (*_MOMENTUM, "charge"),
    "Jet": (*_MOMENTUM, "btag", "flavor"),
    "MET": ("pt", "phi"),
    "GenJet": _MOMENTUM,
    "GenPart": (*_MOMENTUM, "pdgId", "status"),
}
_OTHER_FIELDS = (*_MOMENTUM, "charge", "btag", "flavor", "pdgId", "status")
_OPTIONS: dict[str, Any] = {"source": None, "fields": {}, "tagger": None, "working_points": []}
# The menu of these changes from run to run.
_TRIGGERS = ("HLT", "L1", "DST")
_HEAVY_PARTICLES = (6, 23, 24, 25)
_PARTICLE_INDEX = re.compile(r"[MD][12]|.*(genPart\w*Idx|mother|daughter|parent).*", re.I)


@dataclass(frozen=True)
class Selection:
    """One collection: its name in the file, and the file's name for each field."""

    source: str
    leaves: dict[str, str]
    working_points: list[float]
    """If given, ``btag`` is a discriminant that these thresholds turn into a bit mask."""
    is_pruned: bool = False
    """Whether only the hard process and the heavy particles are kept."""
    absent: dict[str, str] = dataclasses.field(default_factory=dict)
    """As `leaves`, the triggers that the file does not have."""

    def branches(self, separator: str) -> dict[str, str]:
        """Return the name of each field's branch."""
        return {field: f"{self.source}{separator}{leaf}" for field, leaf in self.leaves.items()}

    @property
    def is_massless(self) -> bool:
        """Whether these are four-vectors for which the file stores no mass."""
        return "mass" not in self.leaves and {"pt", "eta", "phi"} <= set(self.leaves)

    @property
    def fields(self) -> list[str]:
        """The names of the fields that a processor sees."""
        return [*self.leaves, *self.absent, *["mass"] * self.is_massless]


def select_collections(
    location: str,
    requested: Mapping[str, Any],
    available: Mapping[str, Collection[str]],
    sources: Mapping[str, str],
    spellings: Mapping[str, tuple[str, ...]],
    is_showered: bool = True,
) -> dict[str, Selection]:
    """Return the standard collections that the file has, and every one in ``requested``."""
    selections = {}
    for name in _FIELDS | dict(requested):
        entry = requested.get(name, True)
        if entry is None or entry is False:
            continue
        options = _options(name, entry)
        source = options["source"] or sources.get(name, name)
        if source in _TRIGGERS and options["fields"]:
            asked, stored = options["fields"], available.get(source, ())
            absent = {field: leaf for field, leaf in asked.items() if leaf not in stored}
            present = {field: leaf for field, leaf in asked.items() if leaf in stored}
            selections[name] = Selection(source, present, [], absent=absent)
            continue
        if source not in available:
            if name not in requested:
                continue
            raise RefinableError(
                f"{location} has no collection {source}; it has {listing(available, 40)}."
                f"{suggestion(source, available)} Correct `collections.{name}`."
            )
        leaves: dict[str, str] = {}
        for field in _FIELDS.get(name, _OTHER_FIELDS):
            known = [leaf for leaf in spellings.get(field, (field,)) if leaf in available[source]]
            leaves |= {field: known[0]} if known else {}
        leaves |= options["fields"] | ({"btag": options["tagger"]} if options["tagger"] else {})
        for leaf in leaves.values():
            if leaf not in available[source]:
                raise RefinableError(
                    f"{location}: {source} has no field {leaf}."
                    f"{suggestion(leaf, available[source])} Correct `collections.{name}`."
                )
        if leaves:
            selections[name] = Selection(source, leaves, options["working_points"])
        elif name in requested:
            raise RefinableError(
                f"{location}: {source} has none of the usual fields. Name those that you need "
                f"({listing(available[source])}) under `collections.{name}.fields`."
            )
    # Dropping particles would leave an index pointing at another one.
    has_indices = any(
        _PARTICLE_INDEX.fullmatch(leaf)
        for each in selections.values()
        for leaf in each.leaves.values()
    )
    if "GenPart" in selections and is_showered and not has_indices:
        selections["GenPart"] = replace(selections["GenPart"], is_pruned=True)
    return selections


def _options(name: str, entry: Any) -> dict[str, Any]:
    owner = f"`collections.{name}`"
    if not str(name).isidentifier() or name == "event_id":
        raise RefinableError(f"{owner}: name a collection with letters, digits and underscores.")
    if not isinstance(entry, Mapping):
        entry = {} if entry is True else {"source": entry}
    options = with_defaults(entry, _OPTIONS, owner)
    if isinstance(options["fields"], list):
        options["fields"] = {str(leaf): leaf for leaf in options["fields"]}
    thresholds = options["working_points"]
    if not isinstance(thresholds, list):
        thresholds = options["working_points"] = [thresholds]
    fields = options["fields"]
    if (
        not isinstance(fields, Mapping)
        or not all(isinstance(text, str) for text in (*fields, *fields.values()))
        or not all(isinstance(options[key], str | None) for key in ("source", "tagger"))
        or not all(isinstance(value, int | float) for value in thresholds)
        or bool(thresholds) != bool(options["tagger"])
    ):
        raise RefinableError(
            f"{owner} must be the collection's name in the file, or a mapping of `source` (that "
            "name), `fields` (new name: name in the file), and `tagger` with `working_points`."
        )
    return options


def read_collection(
    name: str, selection: Selection, branches: Mapping[str, ak.Array], location: str
) -> dict[str, pa.Array]:
    """Take one chunk of a collection's branches by field, and return its columns for a skim."""
    values, counts = {}, None
    for field, leaf in selection.leaves.items():
        branch = branches[field]
        if branch.ndim > 1:
            counts = ak.to_numpy(ak.num(branch)) if counts is None else counts
            branch = ak.flatten(branch)
        values[field] = ak.to_numpy(branch)
        if values[field].ndim > 1 or values[field].dtype.kind not in "biuf":
            raise RefinableError(
                f"{location}: {selection.source}.{leaf} is not one number per object. "
                f"Remove it from `collections.{name}.fields`."
            )
    if selection.is_massless:
        values["mass"] = np.zeros_like(values["pt"])
    if selection.working_points:
        passed = values["btag"][:, None] > selection.working_points
        values["btag"] = (passed << np.arange(passed.shape[1])).sum(axis=1).astype(np.uint32)
    if counts is not None and selection.is_pruned and {"status", "pdgId"} <= set(values):
        keep = _is_hard_or_heavy(values["status"], values["pdgId"])
        owner = np.repeat(np.arange(len(counts)), counts)
        counts = np.bincount(owner[keep], minlength=len(counts))
        values = {field: column[keep] for field, column in values.items()}
    if counts is not None and name == "MET":
        if np.any(counts != 1):
            raise RefinableError(
                f"{location}: {selection.source} does not have one entry per event. "
                "Name the missing transverse momentum under `collections.MET`."
            )
        counts = None
    return {
        f"{name}/{field}": pa.array(column) if counts is None else list_array(counts, column)
        for field, column in values.items()
    }


def _is_hard_or_heavy(status: Any, pdg_id: Any) -> Any:
    # Pythia 8 marks the hard process with 22 to 29, and Pythia 6 with 3.
    hard = ((status >= 22) & (status <= 29)) | (status == 3)
    return hard | np.isin(np.abs(pdg_id), _HEAVY_PARTICLES)
