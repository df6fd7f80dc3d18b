"""What every process hands to the later stages, and the directions that they all draw."""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from refinable.tt2l.kinematics import Array


@dataclass(frozen=True)
class HardEvents:
    """Unweighted collisions. Momenta are (4, particles, events), in the partonic rest frame."""

    mass: Array
    rapidity: Array
    channel: NDArray[np.int64]  # an index into densities.CHANNELS
    leptons: Array  # ℓ⁺ and ℓ⁻
    is_muon: NDArray[np.bool_]
    quarks: Array  # b and b̄
    tops: Array  # t and t̄, or none

    def __len__(self) -> int:
        return len(self.mass)

    def select(self, chosen: NDArray[np.int64]) -> Self:
        """Return the events at the positions ``chosen``."""
        return type(self)(*(getattr(self, field.name)[..., chosen] for field in fields(self)))


class HardProcess(Protocol):
    cross_section: float  # pb

    def draw(self, rng: Generator, trials: int) -> HardEvents:
        """Return the events that are accepted out of so many trials."""
        ...


def isotropic(rng: Generator, shape: tuple[int, ...]) -> Array:
    """Return unit vectors in random directions, as (3, *shape)."""
    z, azimuth = rng.uniform(-1, 1, shape), rng.uniform(0, 2 * np.pi, shape)
    across = np.sqrt(1 - z * z)
    return np.array([across * np.cos(azimuth), across * np.sin(azimuth), z])


def around(rng: Generator, axis: Array, cosine: Array) -> Array:
    """Return directions at a given angle to the unit vectors ``axis``, and at a random azimuth."""
    x, y, z = axis
    azimuth, sine = rng.uniform(0, 2 * np.pi, z.shape), np.sqrt(np.maximum(1 - cosine**2, 0))
    u, v, sign = sine * np.cos(azimuth), sine * np.sin(azimuth), np.copysign(1.0, z)
    # Reflect (u, v, ∓cosine) in the plane that takes the farther pole to the axis.
    along = (u * x + v * y) / (1 + sign * z) - cosine
    return np.array([u - along * x, v - along * y, -sign * cosine - along * (z + sign)])
