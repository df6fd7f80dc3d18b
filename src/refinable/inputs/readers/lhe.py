"""Les Houches event files, as parton-level input."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.bounded_text import LONGEST_LINE
from refinable.inputs.contents import Contents
from refinable.inputs.files import damaged, open_text
from refinable.inputs.headers import EVENT_START, merge, parse_header, text_before_events
from refinable.inputs.messages import warn
from refinable.inputs.readers.base import Chunk, Reader, Request, list_array, require_count

_MOMENTUM = ["pt", "eta", "phi", "mass"]
_COLLECTIONS = {
    "Electron": [*_MOMENTUM, "charge"],
    "Muon": [*_MOMENTUM, "charge"],
    "Jet": [*_MOMENTUM, "btag", "flavor"],
    "MET": ["pt", "phi"],
    "GenJet": _MOMENTUM,
    "GenPart": [*_MOMENTUM, "pdgId", "status"],
}
_WEIGHT = re.compile(r"""<wgt\s+id\s*=\s*['"]\s*([^'"]*?)\s*['"]\s*>([^<]*)""")
_COMPACT_WEIGHTS = re.compile(r"<weights>([^<]*)")
_TRIALS = re.compile(r"""trials\s*=\s*['"](\d{1,15})""")
_PARTICLE_COLUMNS = 13
_CHUNK_NUMBERS = 500_000  # held as text until a chunk is converted


class LheReader(Reader):
    def __init__(self, request: Request) -> None:
        self.location = request.location
        if request.collections:
            raise RefinableError(f"{self.location} is an LHE file. Remove `collections`.")
        with open_text(self.location) as lines:
            own = parse_header(text_before_events(lines, self.location), self.location)
        self.events = self.trials = 0
        self.sum = self.sum_of_squares = 0.0
        self.header = merge(own, request.header)
        first = next(self._events(), None)
        self.ids = [name for name, _ in _WEIGHT.findall(first or "")]
        if not self.ids and (first is None or _COMPACT_WEIGHTS.search(first)):
            self.ids = [weight.name for weight in own.definitions]
        if first and own.definitions:
            require_count(self.location, len(self.ids), len(own.definitions), "its header")
        names = self.ids if request.weight_names is None else request.weight_names
        if first:
            require_count(self.location, len(self.ids), len(names), "`weight_names`")
        self.contents = Contents(self.location, "lhe", None if first else 0, dict(_COLLECTIONS))
        self.contents.name_weights(names, self.header)

    def cross_section(self) -> float | None:
        stated = self.header.cross_section
        if not (stated and self.events):
            return stated
        mean = self.sum / (self.trials or self.events)
        error = self.sum_of_squares**0.5 / (self.trials or self.events)
        # Generators normalise the weights' mean or sum to it, or write ±1.
        has_unit_weights = self.sum_of_squares == self.events and not self.trials
        agrees = abs(mean - stated) < min(0.1 * stated + 3 * error, 0.5 * abs(mean) + 0.5 * stated)
        if has_unit_weights or agrees or abs(self.sum - stated) < 0.1 * stated:
            return stated
        warn(
            f"{self.location} states {stated:g} pb, which is ignored: its event weights give "
            f"{mean:.4g} pb. Take the cross section from the generator's log."
        )
        return None

    def chunks(self, size: int, objects: bool = True) -> Iterator[Chunk]:
        events = enumerate(self._events(), 1)
        size = min(size, _CHUNK_NUMBERS // (len(self.ids) + 100) + 1)
        while batch := list(islice(events, size)):
            counts, weights, particles = [], [], []
            try:
                for number, text in batch:
                    tag, first, *lines = text.strip().split("\n")
                    if trials := _TRIALS.search(tag):
                        self.trials += int(trials[1])
                    count, _, nominal, *_ = first.split()
                    words = " ".join(lines[: int(count)]).split()
                    if len(words) != _PARTICLE_COLUMNS * int(count):
                        raise ValueError(f"event {number} does not have its {count} particles")
                    counts.append(int(count))
                    particles += words if objects else []
                    weights += [nominal, *self._weights(text, number)]
                columns = np.ascontiguousarray(_numbers(weights).reshape(len(batch), -1).T)
                table = _numbers(particles).reshape(-1, _PARTICLE_COLUMNS)
            except RefinableError:
                raise
            except ValueError as error:
                raise damaged(self.location, error) from error
            self.events += len(batch)
            self.sum += float(columns[0].sum())
            self.sum_of_squares += float(columns[0] @ columns[0])
            named = dict(zip(self.contents.weights, columns[1:], strict=True))
            yield Chunk(columns[0], named, _objects(np.array(counts), table) if objects else {})

    def _weights(self, text: str, number: int) -> list[str]:
        found = dict(_WEIGHT.findall(text))
        if not found and (compact := _COMPACT_WEIGHTS.search(text)):
            values = compact[1].split()
            require_count(self.location, len(values), len(self.ids), "its header")
            return values
        if len(found) != len(self.ids) or not all(name in found for name in self.ids):
            raise RefinableError(
                f"{self.location}: event {number} has {len(found)} weights that are not the "
                f"{len(self.ids)} of the first event. Reweight the whole file again."
            )
        return [found[name] for name in self.ids]

    def _events(self) -> Iterator[str]:
        """The text of each event, from its opening tag."""
        event: list[str] | None = None
        seen = closed = False
        with open_text(self.location) as lines:
            for line in lines:
                if event is None:
                    if EVENT_START.match(line):
                        event, seen, closed, size = [line], True, False, 0
                    closed = closed or "</LesHouchesEvents" in line
                elif "</event>" in line:
                    yield "".join([*event, line.partition("</event>")[0]])
                    event = None
                elif not line.isspace():
                    event.append(line)
                    if (size := size + len(line)) > LONGEST_LINE:
                        raise damaged(self.location, "an event has no </event>")
        if seen and not closed:
            raise damaged(self.location, "it ends before </LesHouchesEvents>")


def _numbers(words: list[str]) -> NDArray[np.float64]:
    try:
        return np.array(words, dtype=np.float64)
    except ValueError:  # Fortran may write 1.0D+00
        return np.array([word.upper().replace("D", "E") for word in words], dtype=np.float64)


def _objects(counts: NDArray[np.int64], table: NDArray[np.float64]) -> dict[str, pa.Array]:
    """Final-state quarks and gluons stand in for jets, with every b quark tagged."""
    owner = np.repeat(np.arange(len(counts)), counts)
    px, py, pz, _, mass = table[:, 6:11].T
    pt = np.hypot(px, py)
    order = np.lexsort((-pt, owner))
    pdg_id, status = table[:, :2].T.astype(np.int32)
    kind, final = np.abs(pdg_id), status == 1
    values = {
        "pt": pt,
        "eta": np.arcsinh(pz / np.maximum(pt, 1e-12)),
        "phi": np.arctan2(py, px),
        "mass": mass,
        "charge": -np.sign(pdg_id),
        "btag": (kind == 5).astype(np.uint32),
        "flavor": kind,
        "pdgId": pdg_id,
        "status": status,
    }
    partons = final & ((kind <= 5) | (kind == 21))
    members = {
        "Electron": final & (kind == 11),
        "Muon": final & (kind == 13),
        "Jet": partons,
        "GenJet": partons,
        "GenPart": status > 0,
    }
    fields = {}
    for name, mask in members.items():
        chosen = order[mask[order]]
        sizes = np.bincount(owner[chosen], minlength=len(counts))
        for field in _COLLECTIONS[name]:
            fields[f"{name}/{field}"] = list_array(sizes, values[field][chosen])
    invisible = final & np.isin(kind, (12, 14, 16))
    x, y = (np.bincount(owner, p * invisible, len(counts)) for p in (px, py))
    return fields | {"MET/pt": pa.array(np.hypot(x, y)), "MET/phi": pa.array(np.arctan2(y, x))}
