"""Parton densities, fitted to NNPDF 2.3 LO, and the strong coupling that goes with them."""

import json
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from refinable.tt2l.kinematics import Array

COLLISION_ENERGY = 13000.0
X_RANGE = 7e-4, 0.75
SCALE_RANGE = 75.0, 7000.0
PARTONS = ("g", "u", "ubar", "d", "dbar", "s", "c")

CHANNELS = ("gg", "uubar", "uubar", "ddbar", "ddbar")
"""The initial states. Charm counts as up and strange as down."""
QUARK_DIRECTION = np.array([0, 1, -1, 1, -1])
"""For each initial state, the sign of the quark's momentum along the beam."""


def strong_coupling(scale: Array) -> Array:
    """Return α_s at ``scale`` in GeV, at one loop and equal to MadGraph's at 375 GeV."""
    return 1 / (1 / 0.1053 + 23 / (6 * np.pi) * np.log(scale / 375.0))


def x_basis(x: Array) -> Array:
    """Return the functions of ``x`` in which a density's logarithm is linear."""
    root = np.sqrt(x)
    return np.array([np.ones_like(x), np.log(x), np.log1p(-x), root, x, x * root, x * x])


def scale_basis(scale: Array) -> Array:
    """Return the functions of ``scale`` in which a density's logarithm is linear."""
    evolution = np.log(np.log(scale / 0.2) / np.log(400 / 0.2))
    return np.array([np.ones_like(evolution), evolution, evolution**2])


@cache
def _coefficients() -> Array:
    table = json.loads(files(__package__).joinpath("densities.json").read_text(encoding="utf-8"))
    return np.array([table[parton] for parton in PARTONS])


def momentum_densities(x: Array, scale: Array) -> Array:
    """Return x f(x, scale) as (partons, events). Its logarithm is bilinear in the two bases."""
    by_power = _coefficients() @ x_basis(x)
    return np.exp(np.einsum("pin,in->pn", by_power, scale_basis(scale)))


def momentum_fractions(mass: Array, rapidity: Array) -> Array:
    """Return the two partons' x for a system of this mass and rapidity."""
    return mass / COLLISION_ENERGY * np.exp([rapidity, -rapidity])


def luminosities(mass: Array, rapidity: Array, scale: Array) -> Array:
    """Return x₁f(x₁) x₂f(x₂) as (channels, events), for systems of this mass and rapidity."""
    first, second = (momentum_densities(x, scale) for x in momentum_fractions(mass, rapidity))
    (g1, u1, ubar1, d1, dbar1, s1, c1), (g2, u2, ubar2, d2, dbar2, s2, c2) = first, second
    up = u1 * ubar2 + c1 * c2, ubar1 * u2 + c1 * c2
    down = d1 * dbar2 + s1 * s2, dbar1 * d2 + s1 * s2
    return np.array([g1 * g2, *up, *down])


def density_variations(
    mass: Array, rapidity: Array, channel: NDArray[np.int64], count: int
) -> Array:
    """Return illustrative PDF weights as (count, events), which are those of no PDF set.

    The members take turns on gluons, quarks and antiquarks. Each multiplies that density by a
    wave in log x, which gets shorter and smaller every three members, and grows towards large x.
    """
    x = momentum_fractions(mass, rapidity)
    position = np.log(x / X_RANGE[0]) / np.log(X_RANGE[1] / X_RANGE[0])
    kind = np.array([QUARK_DIRECTION[channel], -QUARK_DIRECTION[channel]]) % 3
    weights = np.empty((count, len(mass)))
    for member in range(count):
        order, varied = divmod(member, 3)
        change = 0.01 / (1 + order) * (1 + 8 * x) * np.cos(np.pi * order * position)
        weights[member] = np.exp(np.sum(change * (kind == varied), axis=0))
    return weights
