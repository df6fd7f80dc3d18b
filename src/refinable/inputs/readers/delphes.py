"""Delphes files, and the trees of ExRootAnalysis, whose layout Delphes inherited."""

from collections import defaultdict
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.contents import NOMINAL, undecorated
from refinable.inputs.headers import Header, parse_header
from refinable.inputs.messages import warn
from refinable.inputs.readers.base import SIGN, Chunk, Request, require_count
from refinable.inputs.readers.branches import keep_branches
from refinable.inputs.readers.object_tree import (
    FIRST_EVENTS,
    Branches,
    ObjectReader,
    usual_count,
    weight_matrix,
)
from refinable.inputs.readers.objects import select_collections

_SOURCES = {"MET": "MissingET", "GenPart": "Particle"}
_SPELLINGS = {
    "pt": ("PT", "MET", "ET"),
    "eta": ("Eta",),
    "phi": ("Phi",),
    "mass": ("Mass", "M"),
    "charge": ("Charge",),
    "btag": ("BTag",),
    "flavor": ("Flavor",),
    "pdgId": ("PID",),
    "status": ("Status",),
}
_HEPMC_WEIGHTS = "Weight.Weight"
_NOMINAL_NAMES = ("weight", NOMINAL, "default", "baseline")


class DelphesReader(ObjectReader):
    separator = "."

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
        is_showered = self.tree_name != "LHEF" and "Rwgt" not in available
        self.selections, types = {}, {}
        if request.is_coffea:
            types = {name: branch.typename for name, (_, branch) in self.branches.items()}
        else:
            self.selections = select_collections(
                self.location, request.collections, available, _SOURCES, _SPELLINGS, is_showered
            )
        self.kept = keep_branches(self.location, types, request.branches, ".", "{}_size")
        self.event_weight, self.all_weights = (
            next((name for name in names if name in self.branches), None)
            for names in (("Event.Weight",), (_HEPMC_WEIGHTS, "WeightLHEF.Weight", "Rwgt.Weight"))
        )
        self.weight_branches = list(filter(None, (self.event_weight, self.all_weights)))
        self.contents = self.describe("delphes", request.is_coffea)
        if self.tree.num_entries:
            self._name_weights(request)

    def _name_weights(self, request: Request) -> None:
        first = self._first_weights()
        stored = first[:, 0]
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
        is_open = not self.contents.nominal_weight and request.nominal_weight in (None, SIGN)
        if is_open and self.all_weights == _HEPMC_WEIGHTS and len(names) > 1:
            self.contents.nominal_weight = self._unnamed_nominal(names, first)

    def _first_weights(self) -> NDArray[np.floating]:
        if not self.all_weights:
            return np.empty((0, 1))
        branch = self.branches[self.all_weights][1].array(entry_stop=FIRST_EVENTS)
        return weight_matrix(branch, usual_count(branch))

    def _unnamed_nominal(self, names: list[str], first: NDArray[np.floating]) -> str | None:
        """Of unweighted events, the nominal alone has the same size in every event."""
        own = first[0]
        if self.event_weight:
            branch = self.branches[self.event_weight][1].array(entry_stop=FIRST_EVENTS)
            own = ak.to_numpy(ak.flatten(branch, axis=None))
        constant = [index for index, weights in enumerate(first) if _has_one_size(weights)]
        if _has_one_size(own) and len(constant) < len(first):
            return None
        chosen = None
        if constant and np.allclose(first[constant], first[constant[0]], rtol=1e-4, atol=0):
            chosen = names[constant[0]]
        taken = f"{chosen} is taken, because it alone is constant" if chosen else "It is used"
        warn(
            f"{self.location} does not say which of its {len(names)} weights is the nominal, and "
            f"Event.Weight may be a variation. {taken}. To be sure, add the first lines of the "
            "HepMC file to `header`, or name the weight under `nominal_weight`."
        )
        return chosen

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

    def cross_section(self) -> float | None:
        # The generator's estimate improves from event to event.
        last = (
            self._entry("Event.CrossSection", self.tree.num_entries - 1)
            if self.contents.events
            else []
        )
        return float(last[0]) if len(last) else None

    def stored_bytes(self, names: set[str]) -> int:
        return sum(self.branches[name][1].uncompressed_bytes for name in names)

    def window(self, names: set[str], start: int, stop: int) -> Branches:
        # DelphesSchema insists on branches that version 3.4 and slimmed cards do not write.
        from coffea.nanoevents import BaseSchema, NanoEventsFactory

        wanted = {self.branches[name][1].name for name in names}
        events = NanoEventsFactory.from_root(
            self.directory,
            treepath=self.tree_name,
            mode="virtual",
            entry_start=start,
            entry_stop=stop,
            schemaclass=BaseSchema,
            iteritems_options={
                "filter_branch": lambda branch: branch.name in wanted,
                "ignore_duplicates": True,
            },
        ).events()
        return lambda name: ak.materialize(events[self.branches[name][0]])

    def read_weights(self, read: Branches, size: int) -> Chunk:
        chunk = Chunk(np.ones(size, np.float32), {}, {})
        names = self.contents.weights
        if self.all_weights:
            branch = read(self.all_weights)
            if (most := ak.max(ak.num(branch))) > len(names):
                raise RefinableError(
                    f"{self.location}: the first events have {len(names)} weights, and a later one "
                    f"has {most}. The file may merge different runs: list their files one by one."
                )
            chunk.weights = dict(zip(names, weight_matrix(branch, len(names)), strict=True))
        if self.event_weight:
            flat = ak.flatten(read(self.event_weight), axis=None)
            chunk.event_weight = ak.to_numpy(flat).reshape(size)
        elif names:
            chunk.event_weight = chunk.weights[names[0]]
        return chunk


def _has_one_size(weights: NDArray[np.floating]) -> bool:
    sizes = np.abs(weights[np.isfinite(weights)])
    return bool(sizes.any() and np.ptp(sizes) <= 1e-5 * sizes.max())
