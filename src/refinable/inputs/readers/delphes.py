"""Delphes files."""

from collections import defaultdict
from typing import Any

import awkward as ak
import numpy as np

from refinable.errors import RefinableError
from refinable.inputs.contents import NOMINAL, Contents, undecorated
from refinable.inputs.headers import Header, parse_header
from refinable.inputs.messages import warn
from refinable.inputs.readers.base import Chunk, Request, require_count
from refinable.inputs.readers.object_tree import ObjectReader
from refinable.inputs.readers.objects import select_collections

_SOURCES = {"MET": "MissingET", "GenPart": "Particle"}
_SPELLINGS = {
    "pt": ("PT", "MET", "ET"),
    "eta": ("Eta",),
    "phi": ("Phi",),
    "mass": ("Mass",),
    "charge": ("Charge",),
    "btag": ("BTag",),
    "flavor": ("Flavor",),
    "pdgId": ("PID",),
    "status": ("Status",),
}
_NOMINAL_NAMES = ("weight", NOMINAL, "default", "baseline")


class DelphesReader(ObjectReader):
    def __init__(self, request: Request, directory: Any, tree_name: str) -> None:
        super().__init__(request, directory, tree_name)
        self.branches: dict[str, tuple[str, Any]] = {}
        available = defaultdict(list)
        for path, branch in self.tree.iteritems():
            source, _, leaf = path.rpartition("/")[2].partition(".")
            if leaf and f"{source}.{leaf}" not in self.branches:
                self.branches[f"{source}.{leaf}"] = path, branch
                available[source].append(leaf)
        if not available:
            raise RefinableError(f"{self.location} is not a Delphes file. Correct `format`.")
        self.selections = select_collections(
            self.location, request.collections, available, _SOURCES, _SPELLINGS
        )
        self.event_weight, self.all_weights = (
            next((name for name in names if name in self.branches), None)
            for names in (("Event.Weight",), ("Weight.Weight", "WeightLHEF.Weight"))
        )
        self.weight_branches = self._names(filter(None, (self.event_weight, self.all_weights)))
        self.contents = Contents(self.location, "delphes", self.tree.num_entries)
        self.contents.collections = {name: found.fields for name, found in self.selections.items()}
        if self.tree.num_entries:
            self._name_weights(request)

    def _name_weights(self, request: Request) -> None:
        stored = self._entry(self.all_weights, 0)
        header, is_own_header = request.header, False
        if not header.location and "lhe_header" in self.directory:
            header = parse_header(str(self.directory["lhe_header"]), self.location)
            is_own_header = True
        if request.weight_names is not None:
            names = request.weight_names
            require_count(self.location, len(stored), len(names), "`weight_names`")
        elif header.order is not None:
            names = header.order
            # A HepMC file always has the nominal weight, and Delphes may keep it in Event alone.
            if len(names) == 1 and not len(stored):
                names = []
            require_count(self.location, len(stored), len(names), header.location)
        elif header.definitions:
            names = self._in_lhe_order(header, stored)
            if not is_own_header:
                warn(
                    f"{self.location} is assumed to store its weights in the order of "
                    f"{header.location}, but Pythia may sort them. Add the first lines of the "
                    "HepMC file to `header`, or give the order under `weight_names`."
                )
        else:
            names = [f"Weight[{index}]" for index in range(len(stored))]
        self.contents.name_weights(names, header)
        # Event.Weight is the HepMC file's first weight, which is a variation if they are sorted.
        nominal = (name for name in names if undecorated(name).casefold() in _NOMINAL_NAMES)
        self.contents.nominal_weight = next(nominal, None)

    def _in_lhe_order(self, header: Header, stored: Any) -> list[str]:
        names = [weight.name for weight in header.definitions]
        if len(stored) == len(names) + 1 and NOMINAL not in names:
            own = self._entry(self.event_weight, 0)
            if len(own) and not np.isclose(own[0], stored[0], rtol=1e-4, atol=0):
                raise RefinableError(
                    f"{self.location} has one weight more than {header.location} names, and the "
                    "first is not the nominal. Give a HepMC `header` or `weight_names`."
                )
            names = [NOMINAL, *names]
        require_count(self.location, len(stored), len(names), header.location)
        return names

    def _entry(self, name: str | None, entry: int) -> Any:
        if name not in self.branches:
            return np.empty(0)
        branch = self.branches[name][1]
        return np.atleast_1d(branch.array(entry_start=entry, entry_stop=entry + 1, library="np")[0])

    def _names(self, names: Any) -> list[str]:
        return [self.branches[name][1].name for name in names]

    def cross_section(self) -> float | None:
        # The generator's estimate improves from event to event.
        last = (
            self._entry("Event.CrossSection", self.tree.num_entries - 1)
            if self.contents.events
            else []
        )
        return float(last[0]) if len(last) else None

    def schema(self) -> type:
        # DelphesSchema insists on branches that version 3.4 and slimmed cards do not write.
        from coffea.nanoevents import BaseSchema

        return BaseSchema

    def object_branches(self) -> list[str]:
        return self._names(
            f"{selection.source}.{leaf}"
            for selection in self.selections.values()
            for leaf in selection.leaves.values()
        )

    def read_leaf(self, events: ak.Array, source: str, leaf: str) -> ak.Array:
        return ak.materialize(events[self.branches[f"{source}.{leaf}"][0]])

    def read_weights(self, events: ak.Array, size: int) -> Chunk:
        chunk = Chunk(np.ones(size, np.float32), {}, {})
        names = self.contents.weights
        if self.all_weights:
            branch = self.read_leaf(events, *self.all_weights.split("."))
            chunk.weights = dict(zip(names, self.weight_matrix(branch, len(names)), strict=True))
        if self.event_weight:
            branch = self.read_leaf(events, "Event", "Weight")
            chunk.event_weight = ak.to_numpy(ak.flatten(branch, axis=None)).reshape(size)
        elif names:
            chunk.event_weight = chunk.weights[names[0]]
        return chunk
