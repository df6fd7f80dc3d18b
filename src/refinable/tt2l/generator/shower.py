"""Radiation, parametrised: jets that the hard process recoils against, and losses of the b jets."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from refinable.tt2l import kinematics
from refinable.tt2l.generator.hard_process import HardEvents
from refinable.tt2l.kinematics import Array, boost_from

NOMINAL_ALPHA_S = 0.1365
_MIN_RECOIL_PT = 18.0  # GeV; softer radiation is one Gaussian kick
_SOFT_KICK = 22.0
_RECOIL_FLAVOURS = {21: 0.67, 2: 0.12, 1: 0.09, 3: 0.03, 4: 0.08, 5: 0.01}


@dataclass(frozen=True)
class Jets:
    """The jets of all events in a row, in no order."""

    event: NDArray[np.int64]
    pt: Array
    eta: Array
    phi: Array
    flavour: NDArray[np.int64]
    across: Array
    """The cosine and the sine of `phi`, which take long to compute again."""


@dataclass(frozen=True)
class ParticleLevel:
    """Events in the laboratory, as a perfect detector would see them."""

    system: Array  # the four-vector of the hard process
    leptons: Array
    jets: Jets
    invisible: Array  # (px, py) of all neutrinos


def shower(rng: Generator, hard: HardEvents, alpha_s: float) -> ParticleLevel:
    """Return the hard events after radiation, whose rates are proportional to ``alpha_s``."""
    strength = alpha_s / NOMINAL_ALPHA_S
    recoil = _recoil_jets(rng, hard, strength)
    px, py = (
        rng.normal(0, _SOFT_KICK * np.sqrt(strength), len(hard))
        - np.bincount(recoil.event, recoil.pt * share, len(hard))
        for share in recoil.across
    )
    transverse_mass = np.sqrt(hard.mass**2 + px**2 + py**2)
    energy, pz = transverse_mass * np.cosh(hard.rapidity), transverse_mass * np.sinh(hard.rapidity)
    system = np.array([energy, px, py, pz])
    leptons, quarks = (boost_from(p, system[:, None]) for p in (hard.leptons, hard.quarks))

    b_jets, gluons, lost = _fragment(rng, quarks, strength)
    invisible = system[1:3] - np.sum(leptons[1:3] + (1 - lost) * quarks[1:3], axis=1)
    columns = zip(*(vars(jets).values() for jets in (b_jets, gluons, recoil)), strict=True)
    return ParticleLevel(system, leptons, Jets(*map(np.hstack, columns)), invisible)


def _recoil_jets(rng: Generator, hard: HardEvents, strength: float) -> Jets:
    """Independent emissions; the mean number above a given pT grows as log³(mass / pT)."""
    depth = np.log(hard.mass / _MIN_RECOIL_PT)
    rate = strength * np.where(hard.channel == 0, 0.034, 0.021) * depth**3
    event = np.repeat(np.arange(len(hard)), rng.poisson(rate))
    softness = depth[event] * np.cbrt(rng.random(len(event)))
    return Jets(
        event,
        pt=hard.mass[event] * np.exp(-softness),
        eta=rng.normal(0, 1, len(event)) * (1.3 + 0.35 * softness),
        phi=(phi := rng.uniform(-np.pi, np.pi, len(event))),
        flavour=rng.choice(list(_RECOIL_FLAVOURS), len(event), p=list(_RECOIL_FLAVOURS.values())),
        across=np.array([np.cos(phi), np.sin(phi)]),
    )


def _fragment(rng: Generator, quarks: Array, strength: float) -> tuple[Jets, Jets, Array]:
    """The b jets, the gluon jets that split off, and each quark's share that goes to neutrinos."""
    shape = quarks.shape[1:]
    pt, eta, phi = (f(quarks).ravel() for f in (kinematics.pt, kinematics.eta, kinematics.phi))
    event = np.tile(np.arange(shape[1]), 2)

    split = np.flatnonzero(rng.random(len(pt)) < 0.18 * strength)
    share = 0.08 * 8.0 ** rng.random(len(split))
    distance = 0.45 * 3.0 ** rng.random(len(split))
    angle = rng.uniform(0, 2 * np.pi, len(split))
    gluons = Jets(
        event[split],
        pt=share * pt[split],
        eta=eta[split] + distance * np.cos(angle),
        phi=(turned := (phi[split] + distance * np.sin(angle) + np.pi) % (2 * np.pi) - np.pi),
        flavour=np.full(len(split), 21),
        across=np.array([np.cos(turned), np.sin(turned)]),
    )
    kept = np.ones(len(pt))
    kept[split] -= share
    semileptonic = rng.random(len(pt)) < 0.3
    lost = kept * semileptonic * 0.6 * rng.random(len(pt)) ** 2
    in_cone = np.exp(-0.015 * strength * rng.standard_exponential(len(pt)))
    across = quarks[1:3].reshape(2, -1) / pt
    b_jets = Jets(event, pt * (kept - lost) * in_cone, eta, phi, np.full(len(pt), 5), across)
    return b_jets, gluons, lost.reshape(shape)
