"""Simulated events as the collections and branches of a Delphes tree."""

from typing import Any

import awkward as ak
import numpy as np
import uproot
from numpy.typing import NDArray

from refinable.tt2l.generator.detector import Measurement
from refinable.tt2l.generator.hard_process import HardEvents
from refinable.tt2l.generator.shower import ParticleLevel
from refinable.tt2l.kinematics import TOP_MASS, Array, boost_from, eta, phi, pt

Collections = dict[str, ak.Array]

_MIN_JET_PT = 20.0
_MAX_JET_ETA = 5.0


def lay_out(
    hard: HardEvents,
    truth: ParticleLevel,
    seen: Measurement,
    stored: NDArray[np.int64],
    weights: Array,
) -> Collections:
    """Return the collections of the events numbered in ``stored``, which have these ``weights``."""
    met, leptons = seen.met[:, stored, None], truth.leptons[..., stored]
    tops = boost_from(hard.tops[..., stored], truth.system[:, None, stored])
    signs = np.array([1, -1])
    lepton_leaves = {
        "PT": seen.lepton_pt[:, stored].T,
        "Eta": eta(leptons).T,
        "Phi": phi(leptons).T,
        "Charge": signs,
    }
    found, is_muon = seen.lepton_found[:, stored].T, hard.is_muon[:, stored].T
    top_leaves = {"PT": pt(tops).T, "Eta": eta(tops).T, "Phi": phi(tops).T, "Mass": TOP_MASS}
    collections = {
        "Event": _from_table({"Weight": weights[:, :1], "Scale": hard.mass[stored, None] / 2}),
        "Weight": _from_table({"Weight": weights}),
        "Particle": _from_table({"PID": 6 * signs[: tops.shape[1]], "Status": 62} | top_leaves),
        "Electron": _from_table(lepton_leaves, found & ~is_muon),
        "Muon": _from_table(lepton_leaves, found & is_muon),
        "MissingET": _from_table(
            {"MET": np.hypot(*met), "Eta": 0.0, "Phi": np.arctan2(met[1], met[0])}
        ),
    }

    jets, entry = truth.jets, np.full(len(hard), -1)
    entry[stored] = np.arange(len(stored))
    candidates = (entry[jets.event] >= 0) & (np.abs(jets.eta) < _MAX_JET_ETA)
    labels = {"BTag": seen.jet_tagged, "Flavor": jets.flavour}
    for name, jet_pt, extra in (("GenJet", jets.pt, {}), ("Jet", seen.jet_pt, labels)):
        rows = np.flatnonzero(candidates & (jet_pt > _MIN_JET_PT))
        leaves = {"PT": jet_pt, "Eta": jets.eta, "Phi": jets.phi, "Mass": 0.12 * jet_pt} | extra
        chosen = {leaf: values[rows] for leaf, values in leaves.items()}
        collections[name] = _from_rows(chosen, entry[jets.event[rows]], len(stored))
    return collections


def append(file: uproot.WritableDirectory, blocks: list[Collections]) -> None:
    """Add one basket to each branch of the tree, which is made on the first call."""
    collections = {name: ak.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    if "Delphes" not in file:
        # uproot cannot nest branches, so each is named by the path that Delphes gives it.
        file.mktree(
            "Delphes",
            {name: values.type.content for name, values in collections.items()},
            counter_name=lambda name: f"{name}_size",
            field_name=lambda name, leaf: f"{name}/{name}.{leaf}",
        )
    file["Delphes"].extend(collections)


def _from_table(leaves: dict[str, Any], keep: Any = True) -> ak.Array:
    """A collection from leaves that broadcast to (events, objects)."""
    keep, *tables = np.broadcast_arrays(keep, *leaves.values())
    rows = {leaf: table[keep] for leaf, table in zip(leaves, tables, strict=True)}
    return _from_rows(rows, np.nonzero(keep)[0], len(keep))


def _from_rows(leaves: dict[str, NDArray[Any]], entry: NDArray[np.int64], events: int) -> ak.Array:
    """A collection of 32-bit leaves, by falling pT within an event."""
    order = np.lexsort([-leaves["PT"], entry]) if "PT" in leaves else slice(None)
    columns = {
        leaf: values[order].astype(np.float32 if values.dtype.kind == "f" else np.int32)
        for leaf, values in leaves.items()
    }
    offsets = ak.index.Index64(np.r_[0, np.cumsum(np.bincount(entry, minlength=events))])
    records = ak.contents.RecordArray(
        list(map(ak.contents.NumpyArray, columns.values())), [*columns]
    )
    return ak.Array(ak.contents.ListOffsetArray(offsets, records))
