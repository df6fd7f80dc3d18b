"""The terms θ_k·θ_l of many coefficients, from the learned terms θ_k and θ_k².

In 1 + l·θ + θᵀQθ, the matrix S = Q − l·lᵀ/4 is what does not interfere with the SM. Each S_kk is
split into a_k², where a_k is a multiple of l_k as for an amplitude of fixed phase, and a rest b_k²:

    S_kl = a_k·a_l·P_kl + b_k·b_l·R_kl

P and R are correlation matrices, so the ratio is positive. A congruence gives the inclusive rates.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.events.folds import fold_of
from refinable.jit import in_threads, pieces
from refinable.learn import positivity
from refinable.learn.positivity import QUARTER, halves, symmetric
from refinable.learn.samples import Array, Sample, weight_array
from refinable.learn.tasks.coefficients import Coefficients
from refinable.learn.tasks.growth import fitted_growth, growth
from refinable.learn.tasks.learner import Shapes
from refinable.learn.tasks.links import fitted_links, linked
from refinable.polynomial import Term

_COHERENT_SHARE = 0.2  # of Σ l², on which a² would exceed S
_GLIMPSE, _SPAN = 50_000, 256
_RIDGE = 1e-6


class OwnTerms(Coefficients):
    """Of a whole quadratic, the learner sees each linear term and square, over their growth."""

    def __init__(self, terms: Sequence[Term], sm: Sample, coefficients: ArrayLike) -> None:
        self.whole = weight_array(coefficients, (len(sm.w), len(terms)), "The coefficients")
        self._places = [place for place, term in enumerate(terms) if len(set(term)) == 1]
        own = self.whole[:, self._places]
        self._growth = fitted_growth(sm.x, sm.w, *np.split(own, 2, axis=1))
        self._factors = growth(sm.x, self._growth).astype(np.float32)
        super().__init__([terms[place] for place in self._places], sm, own / self._factors)

    def calibration(self, shapes: Shapes) -> dict[str, Array]:
        """Return the arrays of `whole_quadratic`."""
        return self._calibration(shapes, np.arange(len(self.sm.w)))

    def calibration_without(self, fold: int, folds: int, shapes: Shapes) -> dict[str, Array]:
        """Return those, with links that the events of this fold have no say in."""
        return self._calibration(shapes, np.flatnonzero(fold_of(self.sm.ids, folds) != fold))

    def _calibration(self, shapes: Shapes, seen: NDArray[np.intp]) -> dict[str, Array]:
        seen, total = seen[:: len(seen) // _GLIMPSE + 1], self.sm.total("the SM sample")
        w, rates = self.sm.w / total, self.whole.sum(axis=0, dtype=np.float64) / total
        links = fitted_links(shapes(0, seen), self.unit * self.sm.w[seen], self.residuals(seen))
        learned = np.empty_like(self._factors)
        for part in pieces(len(w)):
            learned[part] = linked(shapes(0, part), links) * self._factors[part]
        offset = (rates[self._places] - w @ learned) / (w @ self._factors)
        learned += offset.astype(np.float32) * self._factors
        links[:, 1] += offset[:, None]
        found = {"offset": np.zeros(len(offset)), "links": links}
        return found | self._growth | self._cross_terms(learned, w, rates)

    def _cross_terms(self, own: Array, w: Array, rates: Array) -> dict[str, Array]:
        """``own`` has the events' learned terms, whose weights ``w`` add up to 1."""
        count, total = self.linear_terms, self.sm.total("the SM sample")
        squares = rates[self._places[count:]]
        some = slice(None, None, len(w) // _GLIMPSE + 1)
        slopes = _slopes(own[some].astype(float), np.abs(w[some]))

        def pull(quadratic: Array, u: Array, linear: Array, weights: Array) -> Array:
            """Σ S_kl·u_k·u_l, of the events' own S."""
            rows = np.split(quadratic, np.cumsum(np.arange(count, 1, -1)), axis=1)
            upper = np.concatenate([u[:, k] @ (row * u[:, k:]) for k, row in enumerate(rows)])
            interfering = ((u * linear).T * weights) @ (u * linear)
            return symmetric(upper * halves(count) / total) - QUARTER * interfering

        def sums(part: slice) -> Array:
            learned = own[part].astype(float)
            linear, (a, b) = learned[:, :count], _split(learned, slopes)
            # Each pair's least squares, in which the far tails count no more than the bulk.
            sizes = learned[:, count:].clip(0) + np.abs(squares) + 1e-300
            factors = linear, a, b, a * a / sizes, a * b / sizes, b * b / sizes
            products = [(each.T * w[part]) @ each for each in factors]
            pulls = [pull(self.whole[part, count:], u / sizes, linear, w[part]) for u in (a, b)]
            return np.array([*products, *pulls])

        ll, mean_aa, mean_bb, aa, ab, bb, on_a, on_b = np.sum(in_threads(sums, pieces(len(w))), 0)
        ridge = _RIDGE * (np.abs(aa) + np.abs(bb)) + 1e-150
        determinant = ((aa + ridge) * (bb + ridge) - ab**2).clip(ridge**2)
        coherent = _correlations(((bb + ridge) * on_a - ab * on_b) / determinant)
        other = _correlations(((aa + ridge) * on_b - ab * on_a) / determinant)
        inclusive = symmetric(rates[count:] * halves(count))
        have, wanted = coherent * mean_aa + other * mean_bb, inclusive - QUARTER * ll
        sizes = np.sqrt(
            np.max([np.diag(inclusive), np.diag(ll) / 4, np.diag(have)], axis=0).clip(0)
        )
        units = np.where(sizes > 0, sizes, 1.0)
        turn = positivity.congruence(*(each / np.outer(units, units) for each in (have, wanted)))
        found = {"slopes": slopes, "correlations": np.array([coherent, other])}
        return found | {"to_rates": sizes[:, None] * turn / units}


def whole_quadratic(x: Array, shapes: Array, arrays: Mapping[str, Array]) -> Array:
    """Return the (events, terms), given the events' features and what the trees give for them."""
    learned = linked(shapes, arrays["links"]) * growth(x, arrays)
    count, turn = len(arrays["slopes"]), arrays["to_rates"]
    coherent, other = arrays["correlations"]
    out = np.empty((count * (count + 3) // 2, len(learned)))
    out[:count], split = learned[:, :count].T, _split(learned, arrays["slopes"])
    # Σ_l C_ml·S_kl is a_k times one combination of the a, and b_k times one of the b.
    mixes = [(each[:, None] * turn).reshape(-1, count) for each in (coherent, other)]

    def piece(part: slice) -> None:
        linear, (a, b) = out[:count, part], (np.ascontiguousarray(own[part].T) for own in split)
        half, more = (
            (mix @ u).reshape(count, count, -1) for mix, u in zip(mixes, (a, b), strict=True)
        )
        half *= a[:, None]
        half += np.multiply(more, b[:, None], out=more)
        row = count
        for m in range(count):
            own = out[row : (row := row + count - m), part]
            own[:] = turn[m:] @ half[:, m] + QUARTER * linear[m] * linear[m:]
            own[1:] *= 2

    in_threads(piece, pieces(len(learned), _SPAN))
    return out.T


def _rests(learned: Array) -> tuple[Array, Array]:
    """The l_k and the S_kk."""
    linear, squares = np.split(learned, 2, axis=1)
    return linear, (squares - QUARTER * linear**2).clip(0)


def _split(learned: Array, slopes: Array) -> tuple[Array, Array]:
    linear, rests = _rests(learned)
    a = np.clip(slopes * linear, -np.sqrt(rests), np.sqrt(rests))
    return a, np.sqrt((rests - a**2).clip(0))


def _slopes(learned: Array, weights: Array) -> Array:
    """For each coefficient, nearly the largest multiple of l whose square stays under S."""
    found = []
    for linear, rests in zip(*(each.T for each in _rests(learned)), strict=True):
        order = np.argsort(ratios := rests / (linear**2).clip(1e-60))
        shares = np.cumsum((weights * linear**2)[order])
        found.append(ratios[order[np.searchsorted(shares, _COHERENT_SHARE * shares[-1])]])
    return np.sqrt(found)


def _correlations(fitted: Array) -> Array:
    """A correlation matrix near one whose elements were fitted one by one."""
    fitted = np.where(np.eye(len(fitted)), 1.0, fitted.clip(-1, 1))
    found = positivity.matrix_power(fitted.astype(float), 1.0)
    return np.asarray(found / np.sqrt(np.outer(np.diag(found), np.diag(found))))
