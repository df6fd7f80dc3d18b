"""A background like Drell-Yan with two b quarks. Its spectra are parametrised, not calculated."""

import numpy as np
from numpy.random import Generator

from refinable.tt2l import kinematics
from refinable.tt2l.generator.densities import X_RANGE, momentum_fractions
from refinable.tt2l.generator.hard_process import HardEvents, isotropic
from refinable.tt2l.kinematics import B_MASS, Z_MASS, boost_from, boost_to, from_pt_eta_phi

_MIN_DILEPTON_MASS = 105.0
_MIN_MASS = 400.0


class DrellYan:
    """gg → ℓ⁺ℓ⁻bb̄ above the Z peak, with the rate and roughly the shapes that MadGraph gives."""

    cross_section = 0.013619

    def draw(self, rng: Generator, trials: int) -> HardEvents:
        """Return the events that are accepted out of so many trials."""
        pair = (2, trials)
        pt = 25 + 260 * rng.gamma(1.4, size=pair) / rng.gamma(7.0, size=pair)
        eta = rng.normal(0, 0.6, trials) + rng.normal(0, 1.15, pair)
        opening = np.pi * rng.random(trials) ** 0.55 * rng.choice([-1, 1], trials)
        phi = rng.uniform(-np.pi, np.pi, trials) + np.outer([0, 1], opening)
        quarks = from_pt_eta_phi(pt, eta, phi, B_MASS)
        # The tail of the Z and the photon's continuum.
        excess = (_MIN_DILEPTON_MASS - Z_MASS) * (1 - rng.random(trials)) ** -0.95
        px, py = -quarks[1:3].sum(axis=1)
        rapidity = eta.mean(axis=0) * 0.4 + rng.normal(0, 1.1, trials)
        transverse_mass = np.sqrt((Z_MASS + excess) ** 2 + px**2 + py**2)
        boson = np.array(
            [transverse_mass * np.cosh(rapidity), px, py, transverse_mass * np.sinh(rapidity)]
        )

        total = boson + quarks.sum(axis=1)
        mass, rapidity = kinematics.mass(total), kinematics.rapidity(total)
        # The gluons run out at large momentum fractions.
        room = np.maximum(1 - momentum_fractions(mass, rapidity) / X_RANGE[1], 0).prod(axis=0)
        accepted = np.flatnonzero((mass > _MIN_MASS) & (rng.random(trials) < room**3))
        mass, rapidity, boson, quarks, total = (
            values[..., accepted] for values in (mass, rapidity, boson, quarks, total)
        )

        direction = isotropic(rng, mass.shape)
        at_rest = np.insert(np.stack([direction, -direction], axis=1), 0, 1.0, axis=0)
        leptons = boost_from(at_rest * kinematics.mass(boson) / 2, boson[:, None])
        return HardEvents(
            mass,
            rapidity,
            channel=np.zeros(len(mass), dtype=np.int64),
            leptons=boost_to(leptons, total[:, None]),
            is_muon=np.tile(rng.random(len(mass)) < 0.5, (2, 1)),
            quarks=boost_to(quarks, total[:, None]),
            tops=np.empty((4, 0, len(mass))),
        )
