"""Events and figures that the tests and the benchmark of the ttbar case study share."""

import awkward as ak
import numpy as np
import uproot
import vector

from refinable.tt2l.features import spin_features
from refinable.tt2l.generator.matrix_element import COEFFICIENTS
from refinable.tt2l.generator.ttbar import TopPairs
from refinable.tt2l.generator.weights import SMEFT_POINTS, Weights

KINEMATICS = {"pt": "PT", "eta": "Eta", "phi": "Phi"}
COLLECTIONS = {
    "Electron": KINEMATICS | {"charge": "Charge"},
    "Muon": KINEMATICS | {"charge": "Charge"},
    "Jet": KINEMATICS | {"mass": "Mass", "btag": "BTag", "flavor": "Flavor"},
    "Particle": KINEMATICS | {"mass": "Mass", "pdgId": "PID"},
    "MissingET": {"pt": "MET", "phi": "Phi"},
}


def read_delphes(path):
    """A Delphes file as a processor sees it, read with uproot alone."""
    with uproot.open(path) as file:
        tree = file["Delphes"]
        columns = {
            name: ak.zip(
                {field: tree[f"{name}/{name}.{leaf}"].array() for field, leaf in leaves.items()}
            )
            for name, leaves in COLLECTIONS.items()
        }
        columns["weights"] = tree["Weight/Weight.Weight"].array()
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


def parton_level_figures(trials):
    """The generator's rates and moments for m(ttbar) > 700 GeV."""
    source, rng = TopPairs(700.0), np.random.default_rng(0)
    blocks = []
    for _ in range(trials // 20_000):
        hard = source.draw(rng, 20_000)
        weights = Weights(SMEFT_POINTS[:11], 0).values(hard).T
        xi = spin_features(*hard.tops.swapaxes(0, 1), *hard.leptons.swapaxes(0, 1))
        block = {
            "quark share": hard.channel > 0,
            "above 1000 GeV": hard.mass > 1000,
            "above 1500 GeV": hard.mass > 1500,
            "top pT": np.hypot(*hard.tops[1:3, 0]),
            # The convention for C measures ℓ⁻ against the opposite axis.
            **{f"C_{axes}": 9 * xi[f"xi_{axes}"] for axes in ("kk", "rr", "nn")},
            "scales halved": weights[1],
            "scales doubled": weights[9],
        }
        for name, up, down in zip(COEFFICIENTS, weights[11::2], weights[12::2], strict=True):
            block |= {f"{name} linear": (up - down) / 2, f"{name} quadratic": (up + down) / 2 - 1}
        blocks.append(block)
    means = {name: np.concatenate([block[name] for block in blocks]).mean() for name in blocks[0]}
    return {"cross section": source.cross_section, **means}
