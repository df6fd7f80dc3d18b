"""The simulation's statistical error, as a likelihood carries it.

The nominal sample's error needs no parameter: each row has a weight a, the events that one
simulated event stands for, and the kernel pools data and simulation. The error of the model's
*response* to a parameter is a few hidden shapes, r → r + Σ_k σ_k(θ) ξ_k F_k(x), with unit Gaussian
ξ_k that are always profiled. The F_k are scaled so that Σ (σ_k ξ_k)² is their Λ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.polynomial import Term

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Expansion = tuple[Array, Array, Array]

WEIGHT_COLUMN, ONES_COLUMN, FIRST_SHAPE_COLUMN = range(3)
"""Counted from the end of the processes' columns."""

# Keeps σ(θ) smooth at the SM, and widens an interval by 0.005%.
_SMALLEST_VARIANCE = 1e-4


@dataclass(frozen=True)
class HeavyEvent:
    """A simulated event with some of the largest SMEFT terms."""

    name: str
    row: int
    terms: list[float]
    """Its change of the expected events with each of the channel's `smeft_terms`."""


@dataclass(frozen=True)
class Statistics:
    """One channel's noise. A sample is a process, or `process.group` for an alternative one."""

    shapes: int
    constant: Mapping[str, Array]
    """By sample, the σ_k² from the nuisances' responses, averaged over their priors."""
    smeft: Mapping[str, Array]
    """By process, (shapes, terms, terms): σ_k² is this form of the channel's `poi_terms`."""
    mean_weights: Mapping[str, float]
    """By process, Σw²/Σw in expected events."""
    plain_bins: NDArray[np.float32]
    """The bins' columns as the paper has them, with their noise left in."""
    heavy_events: list[HeavyEvent]

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """Return the description and the arrays from which `of` makes this again."""
        description = {
            "shapes": self.shapes,
            "mean_weights": dict(self.mean_weights),
            "heavy_events": list(map(asdict, self.heavy_events)),
        }
        arrays: dict[str, NDArray[Any]] = {"plain_bins": self.plain_bins}
        arrays |= {f"constant/{sample}": array for sample, array in self.constant.items()}
        return description, arrays | {f"smeft/{name}": array for name, array in self.smeft.items()}

    @classmethod
    def of(cls, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> "Statistics":
        """Return the statistics that `stored` gave."""

        def under(prefix: str) -> dict[str, Array]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        return cls(
            description["shapes"],
            under("constant/"),
            under("smeft/"),
            description["mean_weights"],
            arrays["plain_bins"],
            [HeavyEvent(**event) for event in description["heavy_events"]],
        )


class NoiseWidths:
    """The σ_k(θ) of one channel, whose ξ_k are ``hidden`` among the parameters ``names``."""

    def __init__(
        self,
        statistics: Statistics,
        terms: Sequence[Term],
        names: Sequence[str],
        hidden: Sequence[str],
        sm: Mapping[str, float],
    ) -> None:
        self.statistics, count = statistics, len(hidden)
        self.places = np.array(list(map(names.index, hidden)))
        self._origin = np.array([sm.get(name, 0.0) for name in names])
        self.constant = sum(statistics.constant.values(), np.full(count, _SMALLEST_VARIANCE))
        self.form = sum(statistics.smeft.values(), np.zeros((count, len(terms), len(terms))))
        self.pois = np.array(sorted({names.index(n) for term in terms for n in term}), np.int64)
        # A term is a product of two of (θ, 1), where θ is counted from the SM.
        slots = {names[index]: slot for slot, index in enumerate(self.pois)}
        pairs = [[*(slots[name] for name in term), len(slots)][:2] for term in terms]
        self._pairs = np.array(pairs, np.int64).reshape(-1, 2)

    def monomials(self, values: Array) -> Array:
        """Return the value of each of the terms at an array of all the parameters."""
        factors = np.concatenate(((values - self._origin)[self.pois], (1.0,)))[self._pairs]
        return factors[:, 0] * factors[:, 1]

    def widths(self, values: Array) -> Array:
        """Return the σ_k at an array of all the parameters."""
        terms = self.monomials(values)
        return np.sqrt(self.constant + np.maximum(self.form @ terms @ terms, 0.0))

    def expansion(self, values: Array) -> Expansion:
        """Return the σ_k, with their first and second derivatives in the POIs."""
        return _widths(self.constant, self.form, self.pois, self._pairs, values - self._origin)

    def chain(
        self, widths: Expansion, values: Array, slots: Indices, gradient: Array, hessian: Array
    ) -> None:
        """Turn derivatives in σ_k·ξ_k into those in ξ_k, in place, given their `expansion`.

        ``slots`` gives each parameter's place in them, or −1 for a POI that has none.
        """
        places = slots[self.pois], slots[self.places]
        _chain(*widths, values[self.places], *places, gradient, hessian)


@kernel(fastmath={"reassoc", "contract"})
def _widths(
    constant: Array, form: Array, pois: Indices, pairs: Indices, values: Array
) -> Expansion:
    count, shapes = len(pois), len(constant)
    factors = np.ones(count + 1)
    for slot in range(count):
        factors[slot] = values[pois[slot]]
    widths, slopes = np.empty(shapes), np.zeros((shapes, count + 1))
    curvatures, moved = np.zeros((shapes, count + 1, count + 1)), np.empty((count + 1, len(pairs)))
    for k in range(shapes):
        # For σ² = c + mᵀCm: σ·∂σ = (Cm)·∂m, and σ·∂²σ = ∂mᵀC∂m + (Cm)·∂²m − ∂σ·∂σᵀ.
        variance, moved[:] = 0.0, 0.0
        for b in range(len(pairs)):
            for side in range(2):
                own, factor = pairs[b, side], factors[pairs[b, 1 - side]]
                for a in range(len(pairs)):
                    moved[np.uint64(own), a] += factor * form[k, b, a]
        for a in range(len(pairs)):
            first, second = pairs[a, 0], pairs[a, 1]
            pulled = 0.0  # m is of second degree in (θ, 1), so Cm follows from C∂m
            for slot in range(count + 1):
                pulled += factors[slot] * moved[slot, a] / 2
            variance += pulled * factors[first] * factors[second]
            for own, partner in ((first, second), (second, first)):
                slopes[k, own] += pulled * factors[partner]
                curvatures[k, own, partner] += pulled
                for slot in range(count):
                    curvatures[k, own, slot] += factors[partner] * moved[slot, a]
        widths[k] = np.sqrt(constant[k] + max(variance, 0.0))
        for i in range(count):
            slopes[k, i] /= widths[k]
        for i in range(count):
            for j in range(count):
                curvatures[k, i, j] = (curvatures[k, i, j] - slopes[k, i] * slopes[k, j]) / widths[
                    k
                ]
    return widths, slopes, curvatures


@kernel()
def _chain(
    widths: Array,
    slopes: Array,
    curvatures: Array,
    xi: Array,
    pois: Indices,
    places: Indices,
    gradient: Array,
    hessian: Array,
) -> None:
    """``pois`` and ``places`` are those of θ and ξ in the derivatives."""
    size = len(gradient)
    for k, place in enumerate(places):
        force = gradient[place]
        for i, poi in enumerate(pois):
            if poi >= 0:
                follows = xi[k] * slopes[k, i]
                gradient[poi] += follows * force
                for other in range(size):
                    hessian[poi, other] += follows * hessian[place, other]
                for other in range(size):
                    hessian[other, poi] += follows * hessian[other, place]
        gradient[place] *= widths[k]
        for other in range(size):
            hessian[place, other] *= widths[k]
            hessian[other, place] *= widths[k]
        for i, poi in enumerate(pois):
            if poi >= 0:
                hessian[poi, place] += force * slopes[k, i]
                hessian[place, poi] += force * slopes[k, i]
                for j, other in enumerate(pois):
                    if other >= 0:
                        hessian[poi, other] += force * xi[k] * curvatures[k, i, j]
