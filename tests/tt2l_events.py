"""Delphes files as a processor sees them, read with uproot alone."""

import awkward as ak
import numpy as np
import uproot
import vector

KINEMATICS = {"pt": "PT", "eta": "Eta", "phi": "Phi"}
COLLECTIONS = {
    "Electron": KINEMATICS | {"charge": "Charge"},
    "Muon": KINEMATICS | {"charge": "Charge"},
    "Jet": KINEMATICS | {"mass": "Mass", "btag": "BTag", "flavor": "Flavor"},
    "Particle": KINEMATICS | {"mass": "Mass", "pdgId": "PID"},
    "MissingET": {"pt": "MET", "phi": "Phi"},
}


def read_delphes(path):
    with uproot.open(path) as file:
        tree = file["Delphes"]
        columns = {
            name: ak.zip({field: tree[f"{name}.{leaf}"].array() for field, leaf in leaves.items()})
            for name, leaves in COLLECTIONS.items()
        }
        columns["weights"] = tree["Weight.Weight"].array()
        columns["event_id"] = np.arange(tree.num_entries, dtype=np.uint64)
    columns["MET"] = columns.pop("MissingET")[:, 0]
    return ak.zip(columns, depth_limit=1)


def passing(cuts):
    """Row i says which events pass the cuts up to and including the i-th."""
    return np.logical_and.accumulate(list(cuts.values()))


def true_m_ttbar(events):
    tops = vector.zip({name: events.Particle[name] for name in ("pt", "eta", "phi", "mass")})
    return ak.to_numpy((tops[:, 0] + tops[:, 1]).mass)


def scale_jets(events, factor):
    """Every jet scaled, and the missing momentum balancing the change."""
    jets = vector.zip({"pt": events.Jet.pt, "phi": events.Jet.phi})
    met = vector.zip({"pt": events.MET.pt, "phi": events.MET.phi})
    x, y = (getattr(met, a) - (factor - 1) * ak.sum(getattr(jets, a), axis=1) for a in "xy")
    for name in ("pt", "mass"):
        events = ak.with_field(events, events.Jet[name] * factor, ("Jet", name))
    return ak.with_field(events, ak.zip({"pt": np.hypot(x, y), "phi": np.arctan2(y, x)}), "MET")


def feature_of_all(result, name):
    """A feature for every event, NaN for those that fail a cut."""
    selected = passing(result["cuts"])[-1]
    values = np.full(len(selected), np.nan)
    values[selected] = result["features"][name]
    return values


def read_points(path):
    """The rows of the matrix-element table, and their momenta as (events, 8, 4)."""
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    momenta = np.column_stack([table[name] for name in table.dtype.names[2:34]]).reshape(-1, 8, 4)
    return table, momenta
