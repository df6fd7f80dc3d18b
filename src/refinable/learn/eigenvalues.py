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
_NEGLIGIBLE = 1e-30  # the square of an element, over the sum of all


def semidefinite(matrices: Array) -> Array:
    """Return the nearest positive semi-definite matrix to each of (matrices, size, size)."""
    count, size, _ = matrices.shape
    padded = np.zeros((-(-count // _AT_ONCE) * _AT_ONCE, size, size))
    padded[:count] = matrices
    blocks = padded.reshape(-1, _AT_ONCE, size, size).transpose(0, 2, 3, 1).copy()
    floors = _NEGLIGIBLE * np.einsum("bijm,bijm->bm", blocks, blocks)
    axes = np.zeros(blocks.shape)
    axes[:, range(size), range(size)] = 1.0
    _diagonalise(blocks, axes, floors, np.empty((2, _AT_ONCE)))
    axes *= np.sqrt(blocks[:, range(size), range(size)].clip(0))[:, :, None]
    found = np.einsum("bkim,bkjm->bijm", axes, axes)
    return found.transpose(0, 3, 1, 2).reshape(-1, size, size)[:count]


@kernel()
def _diagonalise(blocks: Array, axes: Array, floors: Array, angles: Array) -> None:
    """A matrix that is done turns by exactly 0, so its digits do not depend on its neighbours."""
    size, cos, sin = blocks.shape[1], angles[0], angles[1]
    for block in range(len(blocks)):
        matrix, vectors, floor = blocks[block], axes[block], floors[block]
        for _ in range(_MOST_SWEEPS):
            turned = 0
            for p in range(size):
                for q in range(p):
                    first, second, mixed = matrix[p, p], matrix[q, q], matrix[p, q]
                    for m in range(len(cos)):
                        gap, twice = second[m] - first[m], 2 * mixed[m]
                        turns = mixed[m] * mixed[m] > floor[m]
                        length = np.copysign(np.sqrt(gap * gap + twice * twice), gap)
                        tangent = twice / (gap + length) if turns else 0.0
                        cos[m] = 1 / np.sqrt(1 + tangent * tangent)
                        sin[m] = tangent * cos[m]
                        turned += turns
                    for k in range(size):
                        _turn(matrix[p, k], matrix[q, k], cos, sin)
                        _turn(vectors[p, k], vectors[q, k], cos, sin)
                    for k in range(size):
                        _turn(matrix[k, p], matrix[k, q], cos, sin)
            if not turned:
                break


@kernel(inline="always")
def _turn(one: Array, other: Array, cos: Array, sin: Array) -> None:
    for m in range(len(cos)):
        a, b = one[m], other[m]
        one[m], other[m] = cos[m] * a - sin[m] * b, sin[m] * a + cos[m] * b
