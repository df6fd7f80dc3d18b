"""pp → ttbar → bℓ⁺ν b̄ℓ⁻ν̄ in the SM at leading order, with on-shell tops and spin correlations."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import ArrayLike

from refinable.tt2l.generator.densities import (
    COLLISION_ENERGY,
    X_RANGE,
    luminosities,
    strong_coupling,
)
from refinable.tt2l.generator.hard_process import HardEvents, around, isotropic
from refinable.tt2l.kinematics import B_MASS, TOP_MASS, W_MASS, W_WIDTH, Array, boost_from, dot

MAX_MASS = 6000.0
_PICOBARN = 0.3893794e9  # times GeV²
_BRANCHING = (2 * 0.1086) ** 2  # both W bosons to e or μ
_GLUON_TAIL = 1.5
_CELLS = np.array([72, 24, 16])


def spin_density(gluons: bool, beta: Array, cosine: Array) -> Array:
    """Return (A, B_kk, B_rr, B_nn, B_rk) at a top's speed and angle, with dσ/dΩ = α_s² β A / ŝ.

    The leptons' directions, each at the rest of its top, follow A - ℓ⁺·B·ℓ⁻ in the axes of the
    top's direction k, r in the scattering plane and towards +z, and n.
    """
    b2, c2 = beta**2, cosine**2
    s2 = 1 - c2
    mixed = 2 * cosine * np.sqrt(s2 * (1 - b2))
    if not gluons:
        return np.array([2 - b2 * s2, 2 * c2 + b2 * s2, (2 - b2) * s2, -b2 * s2, mixed]) / 18
    even = b2 * (1 + s2**2)
    entries = [
        1 + b2 * (2 * s2 - even),
        b2 * (2 * s2 * c2 + even) - 1,
        (2 - b2) * even - 1,
        b2 * (2 - even) - 1,
        b2 * s2 * mixed,
    ]
    return np.array(entries) * ((7 + 9 * b2 * c2) / (192 * (1 - b2 * c2) ** 2))


def oversampling(mass: Array, gluons: ArrayLike, tail_mass: float) -> Array:
    """Return b = 1 + (m/``tail_mass``)⁴. Events are drawn b times too often, and weigh 1/b.

    The square of a four-quark operator grows as m⁴ too, so no event has a large share of it.
    ``gluons`` do not feel those operators, and their tail begins later.
    """
    return 1 + (mass / np.where(gluons, _GLUON_TAIL * tail_mass, tail_mass)) ** 4


class TopPairs:
    """Draws mass, rapidity and angle by rejection, under a ceiling that is constant in cells.

    The events and `cross_section` are those of the rate times its `oversampling`.
    """

    def __init__(self, min_mass: float, tail_mass: float = np.inf) -> None:
        self.min_mass, self.tail_mass = min_mass, tail_mass
        # The rate at the corners, edges and centre of every cell.
        nodes = np.meshgrid(*(np.linspace(0, 1, 2 * n + 1) for n in _CELLS), indexing="ij")
        rates = self._rates(nodes[0][:, :, :1], nodes[1][:, :, :1], nodes[2][:1, :1])[0]
        cells = sliding_window_view(rates.sum(axis=0), (3, 3, 3))[::2, ::2, ::2]
        simpson = np.array([1, 4, 1]) / 6
        means = np.einsum("xyzijk,i,j,k->ijk", cells, simpson, simpson, simpson)
        self.cross_section = float(means.sum() / _CELLS.prod())
        self.ceiling = 1.005 * cells.max(axis=(3, 4, 5)).ravel()

    def draw(self, rng: Generator, trials: int) -> HardEvents:
        """Return the events that are accepted out of so many trials."""
        counts = rng.multinomial(trials, self.ceiling / self.ceiling.sum())
        cell = rng.permutation(np.repeat(np.arange(len(counts)), counts))
        corner = np.array(np.unravel_index(cell, tuple(_CELLS)))
        rates, *variables = self._rates(*(corner + rng.random((3, trials))) / _CELLS[:, None])
        # One number picks the initial state or, beyond the last of them, rejects the trial.
        channel = np.sum(rates.cumsum(axis=0) < rng.random(trials) * self.ceiling[cell], axis=0)
        accepted = np.flatnonzero(channel < len(rates))
        channel, mass, rapidity, beta, cosine = (v[accepted] for v in (channel, *variables))

        azimuth, sine = rng.uniform(0, 2 * np.pi, len(mass)), np.sqrt(1 - cosine**2)
        x, y = np.cos(azimuth), np.sin(azimuth)
        k, r = np.array([sine * x, sine * y, cosine]), np.array([-cosine * x, -cosine * y, sine])
        n = np.array([-y, x, 0 * x])
        density = np.where(channel == 0, *(spin_density(g, beta, cosine) for g in (True, False)))
        directions = _lepton_directions(rng, density[1:] / density[0], k, r, n)

        momentum = 0.5 * mass * beta * k
        tops = np.stack([[0.5 * mass, *momentum], [0.5 * mass, *-momentum]], axis=1)
        leptons, quarks = (boost_from(p, tops) for p in _decay(rng, directions))
        is_muon = rng.random((2, len(mass))) < 0.5
        return HardEvents(mass, rapidity, channel, leptons, is_muon, quarks, tops)

    def _rates(self, u: Array, v: Array, w: Array) -> tuple[Array, Array, Array, Array, Array]:
        """dσ/du dv dw by channel on the unit cube, and the mass, rapidity, β and cos θ there."""
        span = np.log(MAX_MASS / self.min_mass)
        mass = self.min_mass * np.exp(span * u)
        max_rapidity = np.log(X_RANGE[1] * COLLISION_ENERGY / mass)
        rapidity = max_rapidity * (2 * v - 1)
        # The top's own rapidity flattens the forward peaks.
        beta = np.sqrt(1 - (2 * TOP_MASS / mass) ** 2)
        reach = np.arctanh(beta)
        velocity = np.tanh(reach * (2 * w - 1))
        cosine = np.clip(velocity / beta, -1, 1)
        volume = 2 * span * 2 * max_rapidity * 2 * reach * (1 - velocity**2) * 2 * np.pi
        common = _PICOBARN * _BRANCHING * (strong_coupling(mass / 2) / mass) ** 2 * volume
        flux = luminosities(mass.ravel(), rapidity.ravel(), mass.ravel() / 2)
        flux = flux.reshape(-1, *mass.shape)
        gluons, quarks = (
            common * oversampling(mass, g, self.tail_mass) * spin_density(g, beta, cosine)[0]
            for g in (True, False)
        )
        return np.concatenate([flux[:1] * gluons, flux[1:] * quarks]), mass, rapidity, beta, cosine


def _lepton_directions(rng: Generator, correlation: Array, k: Array, r: Array, n: Array) -> Array:
    """(3, ℓ⁺ and ℓ⁻, events). The tops are unpolarised, but ℓ⁺ polarises the antitop."""
    kk, rr, nn, rk = correlation
    a, b, c = isotropic(rng, kk.shape)
    spin = -((kk * a + rk * b) * k + (rk * a + rr * b) * r + nn * c * n)
    degree, u = np.sqrt(dot(spin, spin)), rng.random(kk.shape)
    cosine = (degree + 4 * u - 2) / (1 + np.sqrt((1 - degree) ** 2 + 4 * degree * u))
    return np.stack([a * k + b * r + c * n, around(rng, spin / degree, cosine)], axis=1)


def _decay(rng: Generator, direction: Array) -> tuple[Array, Array]:
    """The lepton and the b quark of a top at rest, given the lepton's direction."""
    shape = direction.shape[1:]
    # A Breit-Wigner curve, out to 15 widths.
    w_mass2 = W_MASS * (W_MASS + W_WIDTH * np.tan(np.arctan(30) * rng.uniform(-1, 1, shape)))
    b_energy = (TOP_MASS**2 + B_MASS**2 - w_mass2) / (2 * TOP_MASS)
    b_momentum, w_energy = np.sqrt(b_energy**2 - B_MASS**2), TOP_MASS - b_energy
    # The lepton's energy follows x (1 - x) between its limits; 3x² - 2x³ has a closed inverse.
    full = (TOP_MASS**2 - B_MASS**2) / (2 * TOP_MASS)
    low, high = (w_energy - b_momentum) / (2 * full), (w_energy + b_momentum) / (2 * full)
    quantile = rng.uniform(low**2 * (3 - 2 * low), high**2 * (3 - 2 * high))
    energy = full * (0.5 - np.sin(np.arcsin(1 - 2 * quantile) / 3))
    b_direction = around(rng, direction, (0.5 * w_mass2 / energy - w_energy) / b_momentum)
    return np.array([energy, *energy * direction]), np.array([b_energy, *b_momentum * b_direction])
