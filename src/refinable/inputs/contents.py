"""What an input holds: its objects, and its weights with their meanings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isclose
from typing import Any

from refinable.errors import RefinableError, suggestion
from refinable.inputs.headers import Definition, Header
from refinable.inputs.messages import listing
from refinable.inputs.partial_weights import find_partial_weights
from refinable.inputs.pdf_sets import find_pdf_sets
from refinable.inputs.smeft_points import Point, find_smeft_points
from refinable.inputs.theory_weights import find_scale_points

NOMINAL = "nominal"
EVENT_NUMBERS = ("run", "luminosityBlock", "event")
# A processor tells simulation from data by `genWeight`, so no choice of branches may hide it.
ALWAYS_READ = (*EVENT_NUMBERS, "genWeight")

# What Pythia's HepMC writers put around the id of an LHE weight.
_DECORATION = re.compile(r"^(AUX_|id[=_])|_MERGING=?[\d.]*$", re.I)


@dataclass
class Contents:
    source: str
    format: str
    events: int | None = None
    collections: dict[str, list[str]] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    """The columns of a table, any of which may serve as a weight, or the branches of a tree that
    are in no collection."""
    weights: list[str] = field(default_factory=list)
    nominal_weight: str | None = None
    """One of ``weights``, or None for the format's own event weight."""
    scale_points: dict[str, list[float]] = field(default_factory=dict)
    pdf_sets: list[dict[str, Any]] = field(default_factory=list)
    smeft_points: dict[str, Point] = field(default_factory=dict)
    reference_point: Point = field(default_factory=dict)
    unused_weights: list[str] = field(default_factory=list)
    """Weights whose names look like SMEFT points, and which the header shows to be none."""
    unknown_defaults: list[str] = field(default_factory=list)
    """Coefficients that some launch leaves at their simulated value, which no header gives."""
    partial_weights: dict[str, list[int]] = field(default_factory=dict)
    """The powers of the coefficients in each weight that lacks some; none if they are unclear."""
    is_coffea: bool = False
    """Whether these are the file's own branches, for NanoEvents."""
    renamed: dict[str, str] = field(default_factory=dict)
    """The file's name for each collection, or `collection/field`, that has another here."""
    lists: list[str] = field(default_factory=list)
    """The columns of a table that have a list of numbers for each event."""
    absent_triggers: list[str] = field(default_factory=list)
    """The branches of triggers that were asked for and are not in the file, so never fire."""

    @property
    def names(self) -> list[str]:
        """All that a processor can ask of the events."""
        return [*self.collections, *self.columns, *self.lists]

    @property
    def nominal(self) -> str:
        """The name under which the nominal weight is read."""
        return self.nominal_weight or NOMINAL

    def name_weights(self, names: Sequence[str], header: Header) -> None:
        """Set the weights' names, and what they and ``header`` say about each weight."""
        exact = {known.name: known for known in header.definitions}
        folded = defaultdict(list)
        for known in header.definitions:
            folded[known.name.casefold()].append(known)
        weights = {}
        for name in names:
            bare = undecorated(name)
            same = exact.get(name) or exact.get(bare)
            matches = [same] if same else folded[bare.casefold()] or [Definition(bare, "")]
            if len(matches) > 1:
                raise RefinableError(
                    f"{self.source}: the weight {name} could be "
                    f"{listing(known.name for known in matches)} of {header.location}. Spell the "
                    "names as that file does, under `weight_names`."
                )
            weights[name] = matches[0]
        self.weights = list(names)
        self.scale_points = find_scale_points(weights)
        self.pdf_sets = find_pdf_sets(weights, self.scale_points)
        self.smeft_points, self.reference_point, self.unused_weights, self.unknown_defaults = (
            find_smeft_points(weights, header)
        )
        self.partial_weights = find_partial_weights(weights, header, NOMINAL)

    def find_weight(self, name: str) -> str:
        """Return the file's spelling of the weight ``name``, which may be in any letter case."""
        name = str(name)
        if name in self.weights:
            return name
        wanted = name.casefold()
        matches = [known for known in self.weights if known.casefold() == wanted]
        matches = matches or [k for k in self.weights if undecorated(k).casefold() == wanted]
        matches = [known for known in matches if undecorated(known) == name] or matches
        if len(matches) > 1:
            raise RefinableError(
                f"{self.source}: `{name}` could be {listing(matches)}. Spell it as the file does."
            )
        if matches or wanted == NOMINAL:
            return matches[0] if matches else NOMINAL
        raise RefinableError(
            f"{self.source} has no weight `{name}`.{suggestion(name, self.weights)} Its weights "
            f"are: {listing(self.weights)}. Correct the name, or set `header` or `weight_names`."
        )

    def find_scale(self, point: Sequence[float]) -> str | None:
        """Return the name of the weight at ν = log2 of the factors of muR and muF, or None."""
        for name, factors in self.scale_points.items():
            if all(isclose(f, 2.0**nu, rel_tol=1e-3) for f, nu in zip(factors, point, strict=True)):
                return name
        return None

    def find_scales(self, points: Iterable[Sequence[float]]) -> list[str]:
        """Return the name of the weight at each of these points, or raise an error."""
        found = {tuple(point): self.find_scale(point) for point in points}
        if missing := [f"({2.0**r:g}, {2.0**f:g})" for (r, f), name in found.items() if not name]:
            raise RefinableError(
                f"{self.source} has no weights described as the (muR, muF) factors "
                f"{listing(missing)}. Add the banner to `header`, or map weight names to points, "
                "as in `points: {'1': [-1, -1], ...}`."
            )
        return [name for name in found.values() if name]

    def require(self, names: Iterable[str]) -> None:
        """Refuse a file with events that lacks one of these collections or columns."""
        present = self.names
        missing = [name for name in names if name not in (*present, "event_id")]
        if missing and self.events != 0:
            fix = (
                "Correct the names, or add them to the table."
                if self.format == "table"
                else "Correct the names, or add them to `branches`."
                if self.is_coffea
                else "If the file has them under other names, map them under `collections`, as in "
                "`collections: {Jet: JetPUPPI}`."
            )
            raise RefinableError(
                f"{self.source} has no {listing(missing)}; it has {listing(present)}."
                f"{suggestion(missing[0], present)} {fix}"
            )


def undecorated(name: str) -> str:
    """Return a weight's name without what Pythia puts around it."""
    return _DECORATION.sub("", name)


def require_same_weights(files: Iterable[Contents]) -> None:
    """Raise an error if the files of a sample differ in their weights. Tables may differ."""
    filled = [file for file in files if file.events != 0 and file.format != "table"]
    for file in filled[1:]:
        first = filled[0]
        if len(file.weights) != len(first.weights):
            difference = f"has {len(file.weights)} weights per event, and {first.source} has "
            difference += str(len(first.weights))
        elif other := sorted(set(file.weights) - set(first.weights)):
            difference = f"has the weights {listing(other)}, and {first.source} does not"
        else:
            continue
        raise RefinableError(
            f"{file.source} {difference}. The files of a process must come from one generator "
            "set-up: take one of them off the list, or make it a process of its own."
        )


def refuse_unknown_triggers(absent: Iterable[Iterable[str]]) -> None:
    """Take the `absent_triggers` of each file of a sample. One that all lack may be misspelt."""
    sets = list(map(set, absent))
    if sets and (unknown := sorted(set.intersection(*sets))):
        raise RefinableError(
            f"None of the files has {listing(unknown)}. Correct the name under `collections`, or "
            "remove it there for this sample."
        )


def fold(point: Mapping[str, float]) -> Point:
    """Return ``point`` with its coefficients in lower case."""
    return {name.casefold(): float(value) for name, value in point.items()}
