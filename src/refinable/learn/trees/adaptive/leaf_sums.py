"""The sums over a leaf's rows that its line is fitted to, with one vector instruction a row."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.learn.trees.vector_code import VectorCode
from refinable.learn.trees.vectors import aligned_zeros

Floats = NDArray[np.float32]

# With the curvature h as WEIGHT, the pull g and the smooth score u, the other lanes sum these.
PULL, WEIGHT_U, WEIGHT_UU, PULL_U, LANES = range(2, 7)

_WIDTH = 8
_COPIES = 4  # of a leaf's sums, so that a row need not wait for the one before it
_FLUSH_ROWS = 4096


@kernel(inner=True)
def add_by_leaf(
    sums: NDArray[np.float64],
    leaves: NDArray[np.uint8],
    curvature: Floats,
    pull: Floats,
    smooth: Floats,
    begin: int,
    end: int,
) -> None:
    """Add some rows to the (leaves, lanes) ``sums``, in which the lane of h² means nothing."""
    partial = aligned_zeros(len(sums) * _COPIES * _WIDTH)
    for first in range(begin, end, _FLUSH_ROWS):
        for i in range(first, min(first + _FLUSH_ROWS, end)):
            row = np.uint64(i)
            place = (leaves[row] * _COPIES + (i & _COPIES - 1)) * _WIDTH
            _add_row(partial, place, curvature[row], pull[row], smooth[row])
        for copy in range(len(sums) * _COPIES):
            for lane in range(LANES):
                sums[copy // _COPIES, lane] += partial[copy * _WIDTH + lane]
                partial[copy * _WIDTH + lane] = 0


def _typed_row(_: Any, sums: Any, place: Any, h: Any, g: Any, u: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = VectorCode(context, builder, _WIDTH)
        (h, g, u), one = map(code.repeated, arguments[2:]), code.type([1.0] * _WIDTH)

        def mixed(usual: Any, other: Any, *places: int) -> Any:
            chosen = [lane + _WIDTH * (lane in places) for lane in range(_WIDTH)]
            return builder.shuffle_vector(usual, other, code.bits(chosen))

        row = builder.fmul(mixed(h, g, PULL, PULL_U), mixed(one, u, WEIGHT_U, WEIGHT_UU, PULL_U))
        target = builder.gep(code.start_of(sums, arguments[0]), [arguments[1]])
        code.add_to(target, builder.fmul(row, mixed(one, u, WEIGHT_UU)))
        return context.get_dummy_value()

    return types.void(sums, types.int64, *[types.float32] * 3), generate


_add_row: Any = intrinsic(_typed_row)
