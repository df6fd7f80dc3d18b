"""Ridge regression that gives every function the penalty which the events support.

A coefficient's prior variance is a product: a scale for its kind of function, the relevance of
its features, and a factor of its own. All three are fitted to the marginal likelihood, by MacKay's
updates. So a faint effect in one feature is not drowned by the noise of hundreds of functions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from refinable.jit import kernel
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
        variances, makeup = np.full(len(pull), start), (self.kinds, self.first, self.second)
        before = np.zeros(len(pull))
        for step in range(_ROUNDS):
            best, freedom = posterior(precision, pull, variances)
            _update(variances, factors, best, freedom, *makeup, step > 0)
            if step > 1 and (best - before) @ precision @ (best - before) < _SETTLED * (
                best @ pull
            ):
                break
            before = best
        return variances

    def by_feature(self, parts: Array) -> Array:
        """Return each feature's sum of the functions' ``parts``; a product's is halved."""
        both = np.concatenate([self.first, self.second])
        return np.bincount(both, np.tile(parts, 2), self.features) / 2


def posterior(precision: Array, pull: Array, variances: Array) -> tuple[Array, Array]:
    """Return the best coefficients, and for each the share (0 to 1) that the events determine."""
    used, matrix = _whitened(precision, variances)
    if len(used):
        root = dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)[0]
        matrix = dtrtri(root, lower=1, overwrite_c=1)[0].T
    return _solved(matrix, used, pull, variances)


@kernel()
def _whitened(precision: Array, variances: Array) -> tuple[Index, Array]:
    """The functions that matter, and the upper half of their precision, in the prior's units."""
    used = np.flatnonzero(variances * np.diag(precision) > _NEGLIGIBLE)
    widths, matrix = np.sqrt(variances[used]), np.zeros((len(used), len(used)))
    for i, row in enumerate(used):
        for j in range(i, len(used)):
            matrix[i, j] = widths[i] * precision[row, used[j]] * widths[j]
        matrix[i, i] += 1
    return used, matrix


@kernel(fastmath={"reassoc", "contract"})
def _solved(root: Array, used: Index, pull: Array, variances: Array) -> tuple[Array, Array]:
    """The upper triangle ``root`` times its transpose is the posterior's covariance."""
    coefficients, freedom, half = np.zeros(len(pull)), np.zeros(len(pull)), np.zeros(len(used))
    for i, function in enumerate(used):
        row, rest, factor = root[i, i:], half[i:], np.sqrt(variances[function]) * pull[function]
        for j in range(len(row)):
            rest[j] += factor * row[j]
    for i, function in enumerate(used):
        row, rest, mean, variance = root[i, i:], half[i:], 0.0, 0.0
        for j in range(len(row)):
            mean += row[j] * rest[j]
            variance += row[j] * row[j]
        coefficients[function], freedom[function] = (
            np.sqrt(variances[function]) * mean,
            1 - variance,
        )
    return coefficients, freedom


@kernel()
def _update(
    variances: Array,
    factors: _Factors,
    coefficients: Array,
    freedom: Array,
    kinds: Index,
    first: Index,
    second: Index,
    every_factor: bool,
) -> None:
    """Each factor is right when the squares that it governs add up to their freedom."""
    squares = coefficients**2 / variances
    change = (np.bincount(kinds, squares, PRODUCT + 1) + 0.01) / (
        np.bincount(kinds, freedom, PRODUCT + 1) + 0.01
    )
    factors.kinds[:] *= change
    found = _FEATURE_INERTIA / factors.features
    expected = np.full(len(found), _FEATURE_INERTIA)
    for i, kind in enumerate(kinds):
        for feature in (first[i], second[i]):
            share = 1.0 if kind == PRODUCT else 0.5
            found[feature] += share * squares[i] / change[kind]
            expected[feature] += share * freedom[i]
    if every_factor:
        factors.features[:] *= (found / expected) ** _DAMPING
    for i, kind in enumerate(kinds):
        a, b = factors.features[first[i]], factors.features[second[i]]
        shared = factors.kinds[kind] * ((a * b) ** _DAMPING if kind == PRODUCT else a)
        own = (coefficients[i] ** 2 / shared + _OWN_INERTIA) / (freedom[i] + _OWN_INERTIA)
        variances[i] = shared * own if every_factor else shared
