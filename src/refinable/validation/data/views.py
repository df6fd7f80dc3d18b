"""Functions of the features whose sums show a mismodelling, grouped by the features they see.

Each feature is first replaced by its rank in the simulation, so every function is bounded.

Pairs and triples are products of the ranks' Legendre polynomials, beyond what fewer features show.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np
from numpy.typing import NDArray

from refinable.inference.minimiser.minimisers import Array
from refinable.seeds import seed_from

Factors = tuple[tuple[int, int], ...]
"""A product of Legendre polynomials, as (feature, degree)."""

_MOST_FUNCTIONS = 1500  # of pairs, and half as many of triples
_SLICES = (0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99)
_FEWEST_EXPECTED, _FEWEST_SIMULATED = 10, 30  # in a slice
# A view's covariance comes from the simulation, and with fewer events its noise passes for misfit.
_SIMULATED_PER_FUNCTION = 150
_FEW_FEATURES = 12


@dataclass(frozen=True)
class View:
    features: tuple[str, ...]
    functions: list[int]
    given: int = 0
    """The first so many functions belong to fewer features, and what they show does not count."""


class Views:
    """Every feature in slices, and its pairs and triples as far as a budget goes."""

    def __init__(self, names: Sequence[str], x: NDArray[np.floating], expected: Array) -> None:
        self.sorted = np.sort(_comparable(x), axis=0).T.copy()
        simulated = expected.sum() ** 2 / (expected @ expected)
        thinnest = max(_FEWEST_EXPECTED / expected.sum(), _FEWEST_SIMULATED / simulated)
        self.slices = [s for s in _SLICES if min(s, 1 - s) > thinnest] or [0.5]
        self.products: dict[Factors, int] = {}
        count = len(self.slices) + 1
        self._first_product = count * len(names)
        self.views = [
            View((name,), list(range(count * k, count * (k + 1)))) for k, name in enumerate(names)
        ]
        supported = int(np.sqrt(simulated / _SIMULATED_PER_FUNCTION)) - 1
        degree = int(np.clip(supported, 1, 3 if len(names) <= _FEW_FEATURES else 2))
        for size, highest, budget in ((2, degree, _MOST_FUNCTIONS), (3, 1, _MOST_FUNCTIONS // 2)):
            for members in _some_combinations(len(names), size, budget // highest**size):
                degrees = sorted(product(range(highest + 1), repeat=size), key=all)
                functions = [self._place(members, each) for each in degrees]
                given = len(functions) - highest**size
                self.views.append(View(tuple(names[k] for k in members), functions, given))

    def __len__(self) -> int:
        return self._first_product + len(self.products)

    def on(self, x: NDArray[np.floating]) -> NDArray[np.float32]:
        """Return the functions on events, as (functions, events)."""
        out, count = np.ones((len(self), len(x)), np.float32), len(self.slices) + 1
        polynomials = []
        for k, (known, values) in enumerate(zip(self.sorted, _comparable(x).T, strict=True)):
            rank = (known.searchsorted(values) + known.searchsorted(values, "right")) / 2
            rank /= len(known)
            out[count * k : count * (k + 1)] = np.digitize(rank, self.slices) == np.c_[:count]
            legendre = np.polynomial.legendre.legvander(2 * rank - 1, 3) * np.sqrt([1, 3, 5, 7])
            polynomials.append(legendre.T.astype(np.float32, order="C"))
        for factors, place in self.products.items():
            for feature, degree in factors:
                out[place] *= polynomials[feature][degree]
        return out

    def _place(self, members: Sequence[int], degrees: Sequence[int]) -> int:
        factors = tuple((k, degree) for k, degree in zip(members, degrees, strict=True) if degree)
        return self.products.setdefault(factors, len(self))


def _comparable(x: NDArray[np.floating]) -> NDArray[np.float32]:
    """A missing value ranks below all others."""
    return np.where(np.isnan(x), -np.inf, x).astype(np.float32)


def _some_combinations(count: int, size: int, most: int) -> list[tuple[int, ...]]:
    if comb(count, size) <= most:
        return list(combinations(range(count), size))
    rng, found = np.random.default_rng(seed_from("views")), set[tuple[int, ...]]()
    while len(found) < most:
        found.add(tuple(sorted(rng.choice(count, size, replace=False).tolist())))
    return sorted(found)
