"""The eigenvalues and eigenvectors of many small symmetric matrices.

LAPACK takes one matrix at a time, and spends most of that on setting out. Jacobi's rotations run
on several matrices at once.
"""

from math import sqrt  # `vector` extends NumPy's while numba compiles this, which then fails
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel

Array = NDArray[Any]

_MOST_SWEEPS = 30


@kernel(inner=True, fastmath={"contract"})
def diagonalise(matrix: Array, axes: Array, scratch: Array) -> None:
    """Turn the (rows, columns, matrices) upper triangles diagonal, and ``axes``' rows along.

    ``scratch`` is room for three numbers a matrix. All have one type, which sets the precision.
    A matrix that is done turns by exactly 0, so its digits do not depend on its neighbours.
    """
    size, cos, sin, floor = len(matrix), scratch[0], scratch[1], scratch[2]
    zero, one = matrix.dtype.type(0), matrix.dtype.type(1)
    negligible = np.finfo(matrix.dtype).eps * np.finfo(matrix.dtype).eps
    for p in range(size):
        for q in range(p, size):
            for m in range(len(cos)):
                square = matrix[p, q, m] * matrix[p, q, m]
                floor[m] = (floor[m] if q else zero) + negligible * square
    for _ in range(_MOST_SWEEPS):
        turned = False
        for p in range(size):
            for q in range(p + 1, size):
                first, second, mixed, left = matrix[p, p], matrix[q, q], matrix[p, q], False
                for m in range(len(cos)):
                    left |= mixed[m] * mixed[m] > floor[m]
                if not left:
                    continue
                turned = True
                for m in range(len(cos)):
                    gap, twice = second[m] - first[m], mixed[m] + mixed[m]
                    length = np.copysign(sqrt(gap * gap + twice * twice), gap)
                    sin[m] = twice / (gap + length) if mixed[m] * mixed[m] > floor[m] else zero
                for m in range(len(cos)):
                    tangent, moved = sin[m], sin[m] * mixed[m]
                    first[m], second[m] = first[m] - moved, second[m] + moved
                    mixed[m] = mixed[m] if tangent == 0 else zero
                for m in range(len(cos)):
                    cos[m] = one / sqrt(one + sin[m] * sin[m])
                    sin[m] *= cos[m]
                for k in range(size):
                    _turn(axes[p, k], axes[q, k], cos, sin)
                    if k != p and k != q:
                        _turn(matrix[min(k, p), max(k, p)], matrix[min(k, q), max(k, q)], cos, sin)
        if not turned:
            break


@kernel(inner=True, forceinline=True, fastmath={"contract"})
def _turn(one: Array, other: Array, cos: Array, sin: Array) -> None:
    for m in range(len(cos)):
        a, b = one[m], other[m]
        one[m], other[m] = cos[m] * a - sin[m] * b, sin[m] * a + cos[m] * b
