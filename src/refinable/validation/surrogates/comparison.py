"""A variation beside the nominal, and sums over both whose errors respect shared events."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from refinable.learn import Sample

Array = NDArray[Any]
Index = NDArray[np.intp]


@dataclass(frozen=True)
class Comparison:
    """Held-out events at one base point, with the surrogate's ratio on each sample."""

    label: str
    nominal: Sample
    varied: Sample
    ratio_on_nominal: Array
    ratio_on_varied: Array

    @cached_property
    def rows(self) -> list[Index]:
        """The `shared_rows` of the nominal and the varied sample."""
        return shared_rows([self.nominal, self.varied])

    @cached_property
    def is_reweighted(self) -> bool:
        """Whether both samples are the same events, each once."""
        first, second = self.rows
        same = self.varied.x is self.nominal.x and np.array_equal(first, second)
        return same and first.max(initial=0) == len(first) - 1

    @cached_property
    def predicted(self) -> Array:
        """The nominal's weights, carried to the base point by the surrogate."""
        return self.nominal.w * self.ratio_on_nominal


def shared_rows(samples: Sequence[Sample]) -> list[Index]:
    """Return for each sample the row numbers under which the copies of one event meet."""
    _, rows = np.unique(np.concatenate([sample.ids for sample in samples]), return_inverse=True)
    return np.split(rows, np.cumsum([len(sample.w) for sample in samples])[:-1])


def per_event(parts: Sequence[tuple[Index, Index | int, Array]], bins: int) -> Array:
    """Return what each event adds to each bin, as (events, bins), from (rows, bin, weight) parts.

    Events are independent and their copies are not, so the sum over axis 0 has the covariance
    ``result.T @ result``.
    """
    events = 1 + max(int(rows.max(initial=0)) for rows, _, _ in parts)
    cells = np.concatenate([rows * bins + index for rows, index, _ in parts])
    weights = np.concatenate([weight for _, _, weight in parts])
    return np.bincount(cells, weights, events * bins).reshape(events, bins)


class BinSums(NamedTuple):
    """Sums in bins, with their covariance."""

    values: Array
    covariance: Array

    @classmethod
    def of(cls, contributions: Array) -> "BinSums":
        """Return the sums of what `per_event` gave."""
        return cls(np.ones(len(contributions)) @ contributions, contributions.T @ contributions)

    def without_total(self, shares: Array) -> "BinSums":
        """Return what is left when each bin loses its share of the sum over all bins."""
        moved = np.eye(len(shares)) - shares[:, None]
        return BinSums(moved @ self.values, moved @ self.covariance @ moved.T)

    @property
    def variances(self) -> Array:
        """Of each bin."""
        return np.diag(self.covariance).clip(0)


def chi_square(sums: BinSums, inflation: float = 1.0) -> tuple[float, int, float]:
    """Return χ², its degrees of freedom and its p-value, for sums that should be 0."""
    variances, axes = np.linalg.eigh(inflation * sums.covariance)
    measured = variances > 1e-10 * max(variances[-1], 1e-300)
    value = float(np.sum((sums.values @ axes)[measured] ** 2 / variances[measured]))
    freedom = int(measured.sum())
    return value, freedom, float(chdtrc(freedom, value)) if freedom else 1.0


def excess_rms(sums: BinSums, totals: Array, inflation: float = 1.0) -> float:
    """Return the RMS of ``sums`` over ``totals``, less what their noise accounts for."""
    filled = totals > 0
    excess = sums.values**2 - inflation * sums.variances
    return float(np.sqrt(max(np.sum(excess[filled] / totals[filled]) / totals[filled].sum(), 0.0)))


def quantile_edges(values: NDArray[np.floating], bins: int) -> Array:
    """Return the edges of up to ``bins`` bins with equal counts; ties share a bin."""
    finite = np.sort(values[np.isfinite(values)])
    if not len(finite):
        return np.array([0.0, 1.0])
    steps = np.linspace(0, 1, bins + 1)
    places = (np.ceil(steps * len(finite)).astype(int) - 1).clip(0)
    edges = np.unique(finite[places]).astype(np.float64)
    if len(edges) == 1:
        return np.array([edges[0] - 0.5, edges[0] + 0.5])
    # A discrete feature's largest value would otherwise share a bin with the next one down.
    if np.mean(finite == edges[-1]) > 0.2 / bins:
        edges = np.append(edges, 2 * edges[-1] - edges[-2])
    return edges


def bin_index(values: NDArray[np.floating], edges: Array) -> Index:
    """Return each value's bin. Outliers go to the outer bins, and missing values to the last."""
    index = np.full(len(values), len(edges) - 2, dtype=np.uint8)
    for edge in edges[1:-1]:  # for a few bins, several times as quick as a search
        index -= values < edge
    return index.astype(np.intp)
