"""NanoAOD files, whose weights are ratios that the titles of their branches describe."""

import re
from collections import defaultdict
from functools import cached_property
from itertools import product
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.files import decoding
from refinable.inputs.headers import Definition, Header, merge
from refinable.inputs.messages import listing, warn
from refinable.inputs.readers.base import SIMULATED_RUN, Chunk, Generated, Request, require_count
from refinable.inputs.readers.branches import is_number, keep_branches
from refinable.inputs.readers.eft_fit import NAMES, STANDARD_MODEL, TERMS, EftFit
from refinable.inputs.readers.generated import find_generated
from refinable.inputs.readers.object_tree import (
    FIRST_EVENTS,
    Branches,
    ObjectReader,
    usual_count,
    weight_matrix,
)
from refinable.inputs.readers.objects import Selection, select_collections

_SCALES, _PDFS, _REWEIGHTING, _SHOWER = _RATIOS = (
    "LHEScaleWeight",
    "LHEPdfWeight",
    "LHEReweightingWeight",
    "PSWeight",
)
_GENERATOR = "genWeight"
_NAMED_RATIO = re.compile(r"LHEWeight_(?!originalXWGTUP$).+")
_LIKE_A_WEIGHT = re.compile(r"weight|wgt", re.I)
# What CMS writes, and what a file without titles has therefore.
_STANDARD_SCALES = [f"muR={r} muF={f}" for r, f in product((0.5, 1, 2), repeat=2)]
_GUESSED_BYTES_PER_ENTRY = 50
# What pile-up weights and the jets' resolution depend on.
_OF_THE_EVENT = ("Pileup", "Rho")


class NanoAodReader(ObjectReader):
    """Reads through uproot alone, so that a TTree and an RNTuple take the same path."""

    separator = "_"

    def __init__(self, request: Request, directory: Any, tree_name: str) -> None:
        super().__init__(request, directory, tree_name)
        self.branches = dict(self.tree.items(recursive=False))
        available = defaultdict(list)
        for name in self.branches:
            source, _, leaf = name.partition("_")
            if source and leaf:
                available[source].append(leaf)
        if not available and self.tree.num_entries:
            raise RefinableError(f"{self.location} is not a NanoAOD file. Correct `format`.")
        self.selections = {}
        types = {name: branch.typename for name, branch in self.branches.items()}
        if not request.is_coffea:
            self.selections = self._standard_objects(request, available)
            types = self._event_level(types)
        self.kept = keep_branches(self.location, types, request.branches, "_", "n{}")
        self.taggers = [leaf for leaf in available.get("Jet", ()) if leaf.startswith("btag")]
        self.names = self._weight_names(request)
        self.scalars = self._scalar_weights(request.nominal_weight)
        self.fit = None
        if count := usual_count(self._first(TERMS)):
            self.fit = EftFit(self.location, self._first(NAMES)[0].tolist(), count)
        read = (_GENERATOR, TERMS, *self.names, *self.scalars)
        self.weight_branches = [name for name in read if name in self.branches]
        self.contents = contents = self.describe("nanoaod", request.is_coffea)
        contents.name_weights(
            [*(name for names in self.names.values() for name in names), *self.scalars],
            merge(Header(self.location, definitions=self._described_by_titles()), request.header),
        )
        if self.fit:
            # genWeight is the weight at the simulated point, which these files do not state.
            contents.weights += self.fit.points
            contents.smeft_points, contents.reference_point = self.fit.points, {}
            contents.nominal_weight = STANDARD_MODEL
        elif _GENERATOR not in self.branches and contents.weights and not request.nominal_weight:
            warn(
                f"{self.location} has no genWeight, so every event has weight 1. If one of "
                f"{listing(self.scalars or contents.weights)} is the weight, name it under "
                "`nominal_weight`."
            )

    def _standard_objects(
        self, request: Request, available: dict[str, list[str]]
    ) -> dict[str, Selection]:
        sources = {"MET": "MET" if "MET" in available else "PuppiMET"}
        flat = {name: {"fields": available[name]} for name in _OF_THE_EVENT if name in available}
        requested = flat | dict(request.collections)
        spellings = {"flavor": ("hadronFlavour",)}
        return select_collections(self.location, requested, available, sources, spellings)

    def _event_level(self, types: dict[str, str]) -> dict[str, str]:
        owners = {name.partition("_")[0] for name in types}
        taken = {*self.selections, *(f"n{owner}" for owner in owners)}
        alone = (name for name in types if "_" not in name and name not in taken)
        return {name: types[name] for name in alone if is_number(types[name])}

    def _first(self, name: str) -> ak.Array:
        if name not in self.branches or not self.tree.num_entries:
            return ak.Array([[]])
        return self.branches[name].array(entry_stop=min(FIRST_EVENTS, self.tree.num_entries))

    def _scalar_weights(self, nominal: str | None) -> list[str]:
        # Beside genWeight, a name such as btagWeight is a scale factor.
        is_custom = _GENERATOR not in self.branches and "L1PreFiringWeight_Nom" not in self.branches
        return [
            name
            for name, branch in self.branches.items()
            if branch.typename in ("float", "double")
            and (
                name.casefold() == str(nominal).casefold()
                or _NAMED_RATIO.fullmatch(name)
                or (_LIKE_A_WEIGHT.search if is_custom else _LIKE_A_WEIGHT.match)(name)
            )
        ]

    @cached_property
    def generated(self) -> Generated | None:
        with decoding(self.location):
            return find_generated(self.directory, self.tree)

    def is_observed(self) -> bool:
        is_weighted = _GENERATOR in self.branches or self.fit
        return not is_weighted and bool(ak.any(self._first("run") > SIMULATED_RUN))

    def _weight_names(self, request: Request) -> dict[str, list[str]]:
        if not self.tree.num_entries:
            return {}
        names = {
            branch: [f"{branch}[{index}]" for index in range(usual_count(self._first(branch)))]
            for branch in _RATIOS
        }
        if len(names[_SHOWER]) == 1:  # a placeholder that is always 1
            names[_SHOWER] = []
        given, origin = request.weight_names, "`weight_names`"
        if given is None and request.header.definitions:
            origin = request.header.location
            launches = [
                w for w in request.header.definitions if re.search("reweight|launch", w.group)
            ]
            given = [launch.name for launch in launches]
            if len(given) > len(names[_REWEIGHTING]):
                given = [name for name in given if "dummy" not in name.lower()]
        if given is not None:
            where = f"{_REWEIGHTING} of {self.location}"
            require_count(where, len(names[_REWEIGHTING]), len(given), origin)
            names[_REWEIGHTING] = given
        return {branch: found for branch, found in names.items() if found}

    def _described_by_titles(self) -> list[Definition]:
        definitions = []
        if names := self.names.get(_SCALES):
            described = dict(re.findall(r"\[(\d+)\] is ([^;]*)", self._title(_SCALES)))
            described = described or {str(i): text for i, text in enumerate(_STANDARD_SCALES)}
            # Some productions drop a weight and keep the title, which then fits no index.
            if len(described) == len(names):
                texts = (described.get(str(index), "") for index in range(len(names)))
                definitions += [
                    Definition(name, text, _SCALES) for name, text in zip(names, texts, strict=True)
                ]
        if names := self.names.get(_PDFS):
            ids = re.search(r"LHA IDs\s*(\d{1,9})", self._title(_PDFS))
            definitions += [
                Definition(name, f"PDF={int(ids[1]) + index}" if ids else "", _PDFS)
                for index, name in enumerate(names)
            ]
        return definitions

    def _title(self, name: str) -> str:
        branch = self.branches[name]
        return getattr(branch, "title", None) or getattr(branch, "description", None) or ""

    def stored_bytes(self, names: set[str]) -> int:
        guess = _GUESSED_BYTES_PER_ENTRY * self.tree.num_entries  # an RNTuple does not say
        return sum(getattr(self.branches[name], "uncompressed_bytes", guess) for name in names)

    def window(self, names: set[str], start: int, stop: int) -> Branches:
        return lambda name: self.branches[name].array(entry_start=start, entry_stop=stop)

    def read_weights(self, read: Branches, size: int) -> Chunk:
        def scalar(name: str) -> NDArray[np.floating]:
            return ak.to_numpy(read(name)).astype(np.float64)

        own = scalar(_GENERATOR) if _GENERATOR in self.branches else np.ones(size)
        weights = {
            name: scalar(name) * (own if _NAMED_RATIO.fullmatch(name) else 1)
            for name in self.scalars
        }
        if self.fit:
            weights |= self.fit.weights(weight_matrix(read(TERMS), self.fit.count))

        def add(branch: str, factor: NDArray[np.floating]) -> None:
            if names := self.names.get(branch):
                ratios = weight_matrix(read(branch), len(names))
                weights.update(zip(names, ratios * factor, strict=True))

        nominal = self.contents.nominal_weight or ""
        add(_REWEIGHTING, own if _GENERATOR in self.branches else weights.get(nominal, own))
        # A scale or shower varies whichever weight is the nominal by the same ratio.
        factor = weights.get(nominal, own)
        for branch in (_SCALES, _PDFS, _SHOWER):
            add(branch, factor)
        return Chunk(own, {name: weights[name] for name in self.contents.weights}, {})
