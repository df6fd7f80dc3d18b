"""Ridge regression that gives every function the penalty which the events support.

A coefficient's prior variance is a product: a scale for its kind of function, the relevance of
its features, and a factor of its own. All three are fitted to the marginal likelihood, by MacKay's
updates. So a faint effect in one feature is not drowned by the noise of hundreds of functions.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from refinable.learn.trees.adaptive.basis import PRODUCT, Basis

Array = NDArray[np.float64]
Index = NDArray[np.intp]

_ROUNDS = 16
_SETTLED = 5e-5  # the square of a round's change, over that of the fit
# How many well-measured coefficients it takes to move a factor halfway from 1.
_FEATURE_INERTIA, _OWN_INERTIA = 1.0, 10.0
# Of many features some look relevant by chance, so the prior is fitted as if to fewer events.
_DOUBT = 1.4
_DAMPING = 0.7
_NEGLIGIBLE = 1e-4  # of a coefficient's variance from noise


class _Factors(NamedTuple):
    kinds: Array
    features: Array


class Shrinkage:
    """For the functions of one basis, without its constant."""

    def __init__(self, basis: Basis) -> None:
        self.kinds, self.first, self.second = basis.makeup()
        self.features = len(basis.knots)

    def prior(self, precision: Array, pull: Array) -> Array:
        """Return the coefficients' variances, for a log likelihood pull·β − βᵀ·precision·β/2."""
        precision, pull = precision / _DOUBT, pull / _DOUBT
        start = len(pull) / np.trace(precision)
        factors = _Factors(np.full(PRODUCT + 1, start), np.ones(self.features))
        variances, before = np.full(len(pull), start), np.zeros(len(pull))
        # The precision has a floor under its own rounding, which is that of single precision.
        posterior = Posterior(precision, pull, np.float32)
        for step in range(_ROUNDS):
            best, freedom = posterior.with_freedom(variances)
            variances = self._updated(variances, factors, best, freedom, every_factor=step > 0)
            change = best - before
            if step > 1 and change @ precision @ change < _SETTLED * (best @ pull):
                break
            before = best
        return variances

    def by_feature(self, parts: Array) -> Array:
        """Return each feature's sum of the functions' ``parts``; a product's is halved."""
        both = np.concatenate([self.first, self.second])
        return np.bincount(both, np.tile(parts, 2), self.features) / 2

    def _updated(
        self, variances: Array, factors: _Factors, best: Array, freedom: Array, every_factor: bool
    ) -> Array:
        """Each factor is right when the squares that it governs add up to their freedom."""
        kinds, squares = self.kinds, best**2 / variances
        sums = [np.bincount(kinds, each, PRODUCT + 1) + 0.01 for each in (squares, freedom)]
        change = sums[0] / sums[1]
        factors.kinds[:] *= change
        if every_factor:
            share = np.where(kinds == PRODUCT, 2.0, 1.0)
            found = self.by_feature(share * squares / change[kinds])
            found += _FEATURE_INERTIA / factors.features
            expected = self.by_feature(share * freedom) + _FEATURE_INERTIA
            factors.features[:] *= (found / expected) ** _DAMPING
        a, b = factors.features[self.first], factors.features[self.second]
        shared = factors.kinds[kinds] * np.where(kinds == PRODUCT, (a * b) ** _DAMPING, a)
        if not every_factor:
            return shared
        return (best**2 + _OWN_INERTIA * shared) / (freedom + _OWN_INERTIA)


class Posterior:
    """Of the coefficients, for a log likelihood pull·β − βᵀ·precision·β/2 and any variances."""

    def __init__(self, precision: Array, pull: Array, kind: Any = np.float64) -> None:
        self.given, self.sizes = (precision, pull), np.diag(precision)
        self.units = 1 / np.sqrt(self.sizes)
        self.precision = (precision * self.units * self.units[:, None]).astype(kind, copy=False)
        self.pull = (pull * self.units).astype(kind)
        names = ("potrf", "potrs", "trtri")
        self._factorise, self._solve, self._invert = get_lapack_funcs(names, dtype=kind)

    def best(self, variances: Array) -> Array:
        """Return the best coefficients."""
        return self._solved(variances)[0]

    def with_freedom(self, variances: Array) -> tuple[Array, Array]:
        """Return those, and for each the share (0 to 1) that the events determine."""
        (best, used, root), freedom = self._solved(variances), np.zeros(len(variances))
        if len(used):
            inverse = self._invert(root, lower=1, overwrite_c=1)[0]
            left = np.einsum("ij,ij->j", inverse, inverse) / (variances * self.sizes)[used]
            freedom[used] = np.maximum(1 - left, 0.0)
        return best, freedom

    def _solved(self, variances: Array) -> tuple[Array, Index, Array]:
        """Also the functions that matter, and the root of their precision."""
        measured, best = variances * self.sizes, np.zeros(len(variances))
        used = np.flatnonzero(measured > _NEGLIGIBLE)
        root = self.precision.take(used, 0)
        if not len(used):
            return best, used, root
        root = root.take(used, 1) if len(used) < len(best) else root
        root.flat[:: len(used) + 1] += 1 / measured[used]
        root, failed = self._factorise(root.T, lower=1, overwrite_a=1)
        if failed and self.precision.dtype != np.float64:
            best, used, root = Posterior(*self.given)._solved(variances)
            return best, used, root.astype(self.precision.dtype)
        best[used] = self.units[used] * self._solve(root, self.pull[used], lower=1)[0]
        return best, used, root
