"""Rows that are equal where chance cannot explain it.

Among D distinct rows, the row v has by chance λ = D · Π_j p_j(v_j) twins, where p_j is the
probability that another event has the same value in column j. Of the rows that do have a twin,
the k with the smallest λ are copies, for the largest k at which

    μ = D · λ_k ≤ 0.05 k    and    P(Poisson(μ) ≥ k) < 0.001.

The first is Benjamini and Hochberg's bound on the share of mistakes. The second is the probability
that data without copies has so many twins.
"""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float32]
Index = NDArray[np.intp]

_MISTAKEN_SHARE, _FALSE_ALARM = 0.05, 1e-3
_MOST_COPIES = 10  # more are a default value or a category, and no event in several streams
_NEIGHBOURS = 10  # on each side of a value, from which its density is taken
_ROUND_BY_LUCK = 1000  # a value so much rounder than its neighbours is taken for a default
_ORDER_BY_LUCK = 10  # fewer rows may have the same order in two independent columns
_DECIMALS, _BITS = 7, 24  # of a float32


def equal_rows(values: NDArray[np.generic]) -> tuple[Index, Index, Index]:
    """Return where each distinct row first stands, which one each row is, and their counts."""
    rows = np.ascontiguousarray(values).view(f"V{values.itemsize * values.shape[1]}")[:, 0]
    return np.unique(rows, return_index=True, return_inverse=True, return_counts=True)[1:]


def first_copies(values: Values) -> Index:
    """Return for each row of (events, columns) ``values`` the first that is the same event."""
    from scipy.special import pdtrc

    itself = np.arange(len(values))
    if not values.size:
        return itself
    values = np.where(np.isnan(values), np.float32(np.nan), values + 0)  # one NaN, and one zero
    firsts, distinct, counts = equal_rows(values)
    twins = np.flatnonzero((counts > 1) & (counts <= _MOST_COPIES))
    if not len(twins) or np.median(counts[distinct]) > _MOST_COPIES:
        return itself
    by_chance = len(firsts) ** 2 * _probabilities(values[firsts], twins)
    mu, k = np.sort(by_chance), np.arange(1, len(twins) + 1)
    unexplained = mu[(mu <= _MISTAKEN_SHARE * k) & (pdtrc(k - 1, mu) < _FALSE_ALARM)]
    copied = twins[by_chance <= unexplained.max(initial=-1.0)]
    return np.where(np.isin(distinct, copied), firsts[distinct], itself)


def _probabilities(rows: Values, chosen: Index) -> NDArray[np.float64]:
    """Π p_j for the ``chosen`` of some distinct rows, less the columns that say nothing new."""
    by_order: dict[bytes | int, NDArray[np.float64]] = {}
    for number, column in enumerate(rows.T):
        known, ranks, counts = np.unique(column, return_inverse=True, return_counts=True)
        chance = np.maximum(
            (counts[ranks[chosen]] - 1) / len(rows), _share_of_step(known, ranks[chosen])
        )
        # One default value in several columns is one coincidence.
        chance[(rows[chosen, :number] == column[chosen, None]).any(axis=1)] = 1.0
        # So is a value and any function of it that keeps or reverses the order.
        order = min(ranks.tobytes(), (ranks.max() - ranks).tobytes())
        key = number if len(rows) < _ORDER_BY_LUCK else order
        by_order[key] = np.maximum(chance, by_order.get(key, 0.0))
    return np.prod(list(by_order.values()), axis=0)


def _share_of_step(known: Values, places: Index) -> NDArray[np.float64]:
    """The share of a column that would round to the values at ``places`` of its sorted ones."""
    last = max(int(np.count_nonzero(known < np.inf)) - 1, 0)
    low, high = (np.clip(places + side, 0, last) for side in (-_NEIGHBOURS, _NEIGHBOURS))
    with np.errstate(all="ignore"):
        size = np.abs(known[places], dtype=np.float64)
        density = (high - low) / len(known) / (known[high].astype(np.float64) - known[low])
        beside = np.abs(known[np.clip(places + np.c_[-1:2], 0, last)], dtype=np.float64)
        own, finest = _last_digit(size), np.fmin.reduce(_last_digit(beside))
        step = np.where(own < _ROUND_BY_LUCK * finest, finest, own)
        # However far from the others, a value says no more than its digits do.
        share = step * np.fmax(density, 1 / size)
    return np.fmin(share, 1.0)  # which is also that of 0, infinity and NaN


def _last_digit(size: NDArray[np.float64]) -> NDArray[np.float64]:
    """The coarsest decimal or binary step that each value could have been rounded to."""
    found = np.zeros(size.shape)
    for base, digits in ((10.0, _DECIMALS), (2.0, _BITS)):
        first = np.floor(np.log(size) / np.log(base))
        for digit in range(digits + 1):
            step = base ** (first - digit)
            fits = (np.round(size / step) * step).astype(np.float32) == size
            found = np.maximum(found, step * fits)
    return found
