"""Masses, and four-vectors as plain arrays whose first axis is (E, px, py, pz), in GeV."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

TOP_MASS = 172.76
W_MASS = 80.387
W_WIDTH = 2.085
Z_MASS = 91.1876
B_MASS = 4.18


def from_pt_eta_phi(pt: ArrayLike, eta: ArrayLike, phi: ArrayLike, mass: ArrayLike = 0.0) -> Array:
    """Return four-vectors (E, px, py, pz) from collider coordinates."""
    pt, eta, phi, mass = (np.asarray(value, dtype=np.float64) for value in (pt, eta, phi, mass))
    pz = pt * np.sinh(eta)
    return np.array([np.sqrt(pt**2 + pz**2 + mass**2), pt * np.cos(phi), pt * np.sin(phi), pz])


def on_shell(momentum: Array, mass: float | Array) -> Array:
    """Return the four-vectors that have these three-momenta and this mass."""
    return np.array([np.sqrt(dot(momentum, momentum) + mass**2), *momentum])


def dot(a: Array, b: Array) -> Array:
    """Return the scalar product of two three-vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def unit(momentum: Array) -> Array:
    """Return the direction of a three-vector."""
    return momentum / np.sqrt(dot(momentum, momentum))


def mass(p: Array) -> Array:
    """Return the mass of a four-vector."""
    return np.sqrt(np.maximum(p[0] ** 2 - dot(p[1:], p[1:]), 0.0))


def pt(p: Array) -> Array:
    """Return the transverse momentum of a four-vector."""
    return np.sqrt(p[1] ** 2 + p[2] ** 2)


def eta(p: Array) -> Array:
    """Return the pseudorapidity of a four-vector."""
    return np.arcsinh(p[3] / pt(p))


def phi(p: Array) -> Array:
    """Return the azimuth of a four-vector."""
    return np.arctan2(p[2], p[1])


def rapidity(p: Array) -> Array:
    """Return the rapidity of a four-vector."""
    return np.arctanh(p[3] / p[0])


def boost_from(p: Array, frame: Array) -> Array:
    """Return ``p``, given at the rest of ``frame``, after the pure boost that moves ``frame``."""
    rest_energy = mass(frame)
    energy = (p[0] * frame[0] + dot(p[1:], frame[1:])) / rest_energy
    return np.array([energy, *(p[1:] + frame[1:] * ((p[0] + energy) / (frame[0] + rest_energy)))])


def boost_to(p: Array, frame: Array) -> Array:
    """Return ``p`` in the rest frame of ``frame``."""
    return boost_from(p, np.array([frame[0], *-frame[1:]]))
