"""Many small symmetric matrices without their negative eigenvalues.

LAPACK takes one matrix at a time, and spends most of that on setting out. Jacobi's rotations run
on several matrices at once.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel

Array = NDArray[np.float64]

_AT_ONCE = 64
_MOST_SWEEPS = 30
_NEGLIGIBLE = 1e-26  # the square of an element, over the sum of all


def semidefinite(upper: Array, congruence: Array) -> Array:
    """Return C·M·Cᵀ for the ``congruence`` C and the semi-definite M nearest to each matrix.

    ``upper`` and the result are (elements of the upper triangle, matrices).
    """
    (elements, count), size = upper.shape, len(congruence)
    found = np.zeros((elements, -(-count // _AT_ONCE) * _AT_ONCE))
    found[:, :count] = upper
    matrix, axes = np.empty((2, size, size, _AT_ONCE))
    _clip(found, np.array(congruence, float, order="C"), matrix, axes, np.empty((3, _AT_ONCE)))
    return np.ascontiguousarray(found[:, :count])


@kernel(fastmath={"contract"})
def _clip(upper: Array, congruence: Array, matrix: Array, axes: Array, scratch: Array) -> None:
    """A matrix that is done turns by exactly 0, so its digits do not depend on its neighbours."""
    size, cos, sin, floor = len(congruence), scratch[0], scratch[1], scratch[2]
    for begin in range(0, upper.shape[1], _AT_ONCE):
        element = 0
        for p in range(size):
            for q in range(p, size):
                given, own = upper[element, begin:], matrix[p, q]
                for m in range(len(cos)):
                    own[m] = given[m]
                    floor[m] = (floor[m] if element else 0.0) + _NEGLIGIBLE * given[m] * given[m]
                element += 1
            for q in range(size):
                for m in range(len(cos)):
                    axes[p, q, m] = congruence[q, p]
        for _ in range(_MOST_SWEEPS):
            turned = False
            for p in range(size):
                for q in range(p + 1, size):
                    first, second, mixed, left = matrix[p, p], matrix[q, q], matrix[p, q], 0
                    for m in range(len(cos)):
                        left += mixed[m] * mixed[m] > floor[m]
                    if not left:
                        continue
                    turned = True
                    for m in range(len(cos)):
                        gap, twice = second[m] - first[m], 2 * mixed[m]
                        length = np.copysign(np.sqrt(gap * gap + twice * twice), gap)
                        sin[m] = twice / (gap + length) if mixed[m] * mixed[m] > floor[m] else 0.0
                    for m in range(len(cos)):
                        tangent, moved = sin[m], sin[m] * mixed[m]
                        first[m], second[m] = first[m] - moved, second[m] + moved
                        mixed[m] *= tangent == 0
                    for m in range(len(cos)):
                        cos[m] = 1 / np.sqrt(1 + sin[m] * sin[m])
                        sin[m] *= cos[m]
                    for k in range(size):
                        _turn(axes[p, k], axes[q, k], cos, sin)
                        if k != p and k != q:
                            one, other = matrix[min(k, p), max(k, p)], matrix[min(k, q), max(k, q)]
                            _turn(one, other, cos, sin)
            if not turned:
                break
        element = 0
        for p in range(size):
            for q in range(p, size):
                found = upper[element, begin:]
                for k in range(size):
                    value, one, other = matrix[k, k], axes[k, p], axes[k, q]
                    for m in range(len(cos)):
                        found[m] = (found[m] if k else 0.0) + max(value[m], 0.0) * one[m] * other[m]
                element += 1


@kernel(inner=True, forceinline=True, fastmath={"contract"})
def _turn(one: Array, other: Array, cos: Array, sin: Array) -> None:
    for m in range(len(cos)):
        a, b = one[m], other[m]
        one[m], other[m] = cos[m] * a - sin[m] * b, sin[m] * a + cos[m] * b
