"""Made-up NanoAOD events with one lepton and some jets. Only a top's decay is real kinematics."""

from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot
import vector
from numpy.random import Generator

_TOP, _W = 172.5, 80.4
_MOST_LIGHT_JETS = 6


def generate(
    path: Path,
    *,
    events: int,
    seed: int,
    hadronic_top: bool = False,
    b_jets: float = 1.0,
    light_jets: float = 1.0,
    hardness: float = 1.0,
    resolution: float = 0.1,
) -> None:
    """Write a NanoAOD file.

    Beside the three jets of a ``hadronic_top``, an event has on average ``b_jets`` (up to 2) and
    ``light_jets``. ``hardness`` scales all their momenta, and ``resolution`` smears them.
    """
    rng = np.random.default_rng(seed)
    others = [_drawn(rng, events, 30 * hardness, 0.0) for _ in range(2 + _MOST_LIGHT_JETS)]
    decay = _top_decay(rng, _drawn(rng, events, 60 * hardness, _TOP))
    pt, eta, phi = (
        np.column_stack([getattr(each, key) for each in (*decay, *others)])
        for key in ("pt", "eta", "phi")
    )
    is_there = np.hstack(
        [
            np.full((events, 3), hadronic_top),
            rng.random((events, 1)) < b_jets - np.arange(2),
            rng.poisson(light_jets, (events, 1)) > np.arange(_MOST_LIGHT_JETS),
        ]
    )
    is_b = np.isin(np.arange(pt.shape[1]), [0, 3, 4])
    jets = {
        "pt": pt * rng.lognormal(0, resolution, pt.shape),
        "eta": eta,
        "phi": phi,
        "mass": np.full(pt.shape, 5.0),
        "btagCSVV2": rng.random(pt.shape) ** np.where(is_b, 0.6, 20.0),
    }
    lepton, is_muon = _drawn(rng, events, 30.0, 0.0), rng.random((events, 1)) < 0.55
    leptons = {key: getattr(lepton, key)[:, None] for key in ("pt", "eta", "phi", "mass")}
    leptons["charge"] = rng.choice([-1, 1], (events, 1))
    branches = {
        "Jet": _collection(jets, is_there),
        "Muon": _collection(leptons, is_muon),
        "Electron": _collection(leptons, ~is_muon),
        "run": np.full(events, 1 + seed % 10**6),
        "luminosityBlock": np.ones(events, np.int64),
        "event": np.arange(events),
    }
    with uproot.recreate(path) as file:
        types = {name: ak.type(values).content for name, values in branches.items()}
        file.mktree("Events", types).extend(branches)


def _drawn(rng: Generator, count: int, scale: float, mass: float) -> Any:
    pt, eta = 10 + rng.gamma(2, scale, count), rng.normal(0, 1.1, count)
    phi = rng.uniform(-np.pi, np.pi, count)
    return vector.array({"pt": pt, "eta": eta, "phi": phi, "mass": np.full(count, mass)})


def _top_decay(rng: Generator, top: Any) -> tuple[Any, Any, Any]:
    """The b quark, and the two quarks of the W boson."""
    b, w = _two_body(rng, top, _TOP, _W)
    return b, *_two_body(rng, w, _W, 0.0)


def _two_body(rng: Generator, parent: Any, mass: float, second_mass: float) -> tuple[Any, Any]:
    """A massless particle and one of ``second_mass``, isotropic in the parent's frame."""
    momentum, direction = (mass**2 - second_mass**2) / (2 * mass), rng.normal(size=(3, len(parent)))
    px, py, pz = momentum * direction / np.linalg.norm(direction, axis=0)
    first: Any = vector.array({"px": px, "py": py, "pz": pz, "E": np.full(len(px), momentum)})
    return (moving := first.boost_p4(parent)), parent - moving


def _collection(fields: dict[str, Any], is_there: Any) -> ak.Array:
    counts = is_there.sum(axis=1)
    found = ak.zip(
        {k: ak.unflatten(v[is_there].astype(np.float32), counts) for k, v in fields.items()}
    )
    return found[ak.argsort(found.pt, ascending=False)]
