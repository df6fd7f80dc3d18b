"""A detector like CMS, as efficiencies and resolutions of whole objects."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from refinable.tt2l import kinematics
from refinable.tt2l.generator.shower import Jets, ParticleLevel
from refinable.tt2l.kinematics import Array

Mask = NDArray[np.bool_]

_ISOLATION_CONE = 0.5
_MET_NOISE = 7.0  # GeV along each axis


@dataclass(frozen=True)
class Measurement:
    """What the detector adds to the particle level. It measures directions exactly."""

    lepton_pt: Array  # (ℓ⁺ and ℓ⁻, events)
    lepton_found: Mask
    jet_pt: Array
    jet_tagged: Mask
    met: Array  # (px and py, events)


def measure(rng: Generator, truth: ParticleLevel, is_muon: Mask) -> Measurement:
    """Return the leptons, jets and missing momentum that the detector sees of ``truth``."""
    jets = truth.jets
    pt, eta, phi = (f(truth.leptons) for f in (kinematics.pt, kinematics.eta, kinematics.phi))
    resolution = np.where(is_muon, 0.012 + 1e-4 * pt, 0.02) * (1 + 0.3 * eta**2)
    lepton_pt = pt * np.exp(np.minimum(resolution, 0.2) * rng.standard_normal(pt.shape))
    found = rng.random(pt.shape) < _lepton_efficiency(is_muon, lepton_pt, eta)
    for lepton in range(2):
        turn = np.pi - np.abs(np.pi - np.abs(jets.phi - phi[lepton][jets.event]))
        near = (jets.eta - eta[lepton][jets.event]) ** 2 + turn**2 < _ISOLATION_CONE**2
        found[lepton, jets.event[near & (jets.pt > 0.2 * pt[lepton][jets.event])]] = False

    resolution = np.sqrt(0.06**2 + 1.0 / np.maximum(jets.pt, 10.0))
    jet_pt = jets.pt * np.exp(resolution * rng.standard_normal(len(jets.pt)))
    tagged = rng.random(len(jet_pt)) < _tag_efficiency(jets, jet_pt)

    met = truth.invisible + rng.normal(0, _MET_NOISE, truth.invisible.shape)
    met += np.sum(truth.leptons[1:3] * (1 - lepton_pt / pt), axis=1)
    for axis, share in enumerate(jets.across):
        met[axis] += np.bincount(jets.event, (jets.pt - jet_pt) * share, pt.shape[1])
    return Measurement(lepton_pt, found, jet_pt, tagged, met)


def _lepton_efficiency(is_muon: Mask, pt: Array, eta: Array) -> Array:
    muon = np.where(np.abs(eta) < 2.4, 0.88, 0.0)
    electron = np.where(np.abs(eta) < 1.5, 0.73, np.where(np.abs(eta) < 2.5, 0.58, 0.0))
    return np.where(is_muon, muon, electron) * (pt > 10.0)


def _tag_efficiency(jets: Jets, pt: Array) -> Array:
    efficiency = 0.01 + 4e-5 * pt
    bottom, charm = (np.flatnonzero(jets.flavour == flavour) for flavour in (5, 4))
    efficiency[bottom] = 0.76 * np.tanh(pt[bottom] / 38) / (1 + pt[bottom] / 2000)
    efficiency[charm] = 0.2 * np.tanh(pt[charm] / 50)
    return efficiency * (np.abs(jets.eta) < 2.5)
