"""NanoAOD files, whose weights are ratios that the titles of their branches describe."""

import re
from collections import defaultdict
from functools import cache
from typing import Any

import awkward as ak
import numpy as np

from refinable.errors import RefinableError
from refinable.inputs.contents import Contents
from refinable.inputs.headers import Definition, Header, merge
from refinable.inputs.readers.base import Chunk, Request, require_count
from refinable.inputs.readers.object_tree import ObjectReader
from refinable.inputs.readers.objects import select_collections

_SCALES, _PDFS, _REWEIGHTING, _SHOWER = _RATIOS = (
    "LHEScaleWeight",
    "LHEPdfWeight",
    "LHEReweightingWeight",
    "PSWeight",
)
_EVENT_ID = ("run", "luminosityBlock", "event")


class NanoAodReader(ObjectReader):
    def __init__(self, request: Request, directory: Any, tree_name: str) -> None:
        super().__init__(request, directory, tree_name)
        self.present = set(self.tree.keys())
        available = defaultdict(list)
        for name in self.tree.keys():  # noqa: SIM118
            source, _, leaf = name.partition("_")
            if leaf:
                available[source].append(leaf)
        if not available:
            raise RefinableError(f"{self.location} is not a NanoAOD file. Correct `format`.")
        sources = {"MET": "MET" if "MET" in available else "PuppiMET"}
        self.selections = select_collections(
            self.location, request.collections, available, sources, {"flavor": ("hadronFlavour",)}
        )
        self.names = self._weight_names(request)
        counted = [name for branch in self.names for name in (branch, f"n{branch}")]
        self.weight_branches = [*_EVENT_ID, "genWeight", *counted]
        self.contents = Contents(self.location, "nanoaod", self.tree.num_entries)
        self.contents.collections = {name: found.fields for name, found in self.selections.items()}
        self.contents.name_weights(
            [name for names in self.names.values() for name in names],
            merge(Header(self.location, definitions=self._described_by_titles()), request.header),
        )

    def _weight_names(self, request: Request) -> dict[str, list[str]]:
        if not self.tree.num_entries:
            return {}
        names = {}
        for branch in _RATIOS:
            count = len(self.tree[branch].array(entry_stop=1)[0]) if branch in self.present else 0
            names[branch] = [f"{branch}[{index}]" for index in range(count)]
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
            described = dict(re.findall(r"\[(\d+)\] is ([^;]*)", self.tree[_SCALES].title))
            # Some productions drop a weight and keep the title, which then fits no index.
            if len(described) == len(names):
                texts = (described.get(str(index), "") for index in range(len(names)))
                definitions += [
                    Definition(name, text, _SCALES) for name, text in zip(names, texts, strict=True)
                ]
        if names := self.names.get(_PDFS):
            ids = re.search(r"LHA IDs[\d\s-]*", self.tree[_PDFS].title)
            group = f"PDF {ids[0]}" if ids else "PDF"
            definitions += [Definition(name, "", group) for name in names]
        return definitions

    def schema(self) -> type:
        return _schema()

    def object_branches(self) -> list[str]:
        # The schema builds four-vectors, so it wants whole collections; it reads only what is used.
        sources = {selection.source for selection in self.selections.values()}
        return [
            name
            for name in self.present
            if name.partition("_")[0] in sources or (name[0] == "n" and name[1:] in sources)
        ]

    def read_leaf(self, events: ak.Array, source: str, leaf: str) -> ak.Array:
        return ak.materialize(events[source][leaf])

    def read_weights(self, events: ak.Array, size: int) -> Chunk:
        nominal = np.ones(size)
        if "genWeight" in self.present:
            nominal = ak.to_numpy(ak.materialize(events["genWeight"])).astype(np.float64)
        weights: dict[str, Any] = {}
        for branch, names in self.names.items():
            ratios = self.weight_matrix(ak.materialize(events[branch]), len(names))
            weights |= dict(zip(names, ratios * nominal, strict=True))
        return Chunk(nominal, weights, {})


@cache
def _schema() -> type:
    from coffea.nanoevents import NanoAODSchema

    class Schema(NanoAODSchema):
        warn_missing_crossrefs = False
        error_missing_event_ids = False

    return Schema
