"""Kernels that move a whole row of sums with one vector instruction.

numba does not turn a loop over a few lanes into such an instruction, so it is written in LLVM's
own terms. The width is the length of a tuple, which makes it known at compile time.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.learn.trees.fields import BEGIN, END
from refinable.learn.trees.vector_code import VectorCode

Flat = NDArray[np.float32]
Width = tuple[int, ...]

WIDEST = 24
HISTOGRAM_BLOCK = 4096
_FLUSH_ROWS = 32768
_BINS = 256
_TOGETHER = 4


def width_for(lanes: int) -> Width:
    """Return the narrowest vector that holds ``lanes``, or else the widest."""
    return (0,) * next((width for width in (4, 8, 12, 16) if lanes <= width), WIDEST)


@kernel()
def aligned_zeros(count: int) -> Flat:
    """Return ``count`` zeros from a cache line on, and room for a vector to overrun them."""
    raw = np.zeros(count + 2 * WIDEST, dtype=np.float32)
    skip = (64 - raw.ctypes.data % 64) // 4
    return raw[skip : skip + count + WIDEST]


def _vector_operation(add: bool) -> Any:
    def typed(_: Any, target: Any, to: Any, source: Any, origin: Any, width: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            code = VectorCode(context, builder, len(width))

            def pointer(array: int) -> Any:
                start = code.start_of(signature.args[array], arguments[array])
                return builder.gep(start, [arguments[array + 1]])

            (code.add_to if add else code.store)(pointer(0), code.load(pointer(2)))
            return context.get_dummy_value()

        return types.void(target, types.int64, source, types.int64, width), generate

    return intrinsic(typed)


# (target, position, source, position, width)
_add = _vector_operation(add=True)
_copy = _vector_operation(add=False)


@kernel()
def add_histogram(
    out: NDArray[np.float64],
    bins: NDArray[np.uint8],
    first: int,
    last: int,
    lanes: Flat,
    lane_count: int,
    order: NDArray[np.uint32],
    ranges: NDArray[np.int64],
    scratch: Flat,
    width: Width,
) -> None:
    """Fill ``out[first:last]``, (features, bins, lanes), from the rows ``order[begin:end]``.

    Rows go in blocks and features a few at a time, so that the sums stay in the fastest cache.
    They are float32 there, and are moved to float64 before they can lose precision.
    """
    size = len(width)
    block, sums = scratch[: HISTOGRAM_BLOCK * size], scratch[HISTOGRAM_BLOCK * size :]
    for panel in range(0, lane_count, size):
        pending, fresh = 0, True
        for piece in range(len(ranges)):
            for start in range(ranges[piece, BEGIN], ranges[piece, END], HISTOGRAM_BLOCK):
                rows = order[start : min(start + HISTOGRAM_BLOCK, ranges[piece, END])]
                for i in range(len(rows)):
                    _copy(block, i * size, lanes, rows[i] * lane_count + panel, width)
                for feature in range(first, last, _TOGETHER):
                    own = sums[(feature - first) * _BINS * size :]
                    _add_features(own, bins[feature:last], rows, block, width)
                pending += len(rows)
                if pending >= _FLUSH_ROWS:
                    _flush(out, first, last, panel, sums, size, fresh)
                    pending, fresh = 0, False
        _flush(out, first, last, panel, sums, size, fresh)


@kernel(inner=True)
def _add_features(
    sums: Flat, bins: NDArray[np.uint8], rows: NDArray[np.uint32], block: Flat, width: Width
) -> None:
    size = len(width)
    if size <= 8 and len(bins) >= _TOGETHER:
        a, b, c, d = bins[0], bins[1], bins[2], bins[3]
        for i in range(len(rows)):
            row = rows[i]
            cells = a[row] + 0, b[row] + _BINS, c[row] + 2 * _BINS, d[row] + 3 * _BINS
            for cell in cells:
                _add(sums, cell * size, block, i * size, width)
        return
    for feature in range(min(len(bins), _TOGETHER)):
        column, own = bins[feature], sums[feature * _BINS * size :]
        for i in range(0, len(rows) - 3, 4):
            cells = (
                column[rows[i]] + 0,
                column[rows[i + 1]] + 0,
                column[rows[i + 2]] + 0,
                column[rows[i + 3]] + 0,
            )
            for k in range(4):
                _add(own, cells[k] * size, block, (i + k) * size, width)
        for i in range(len(rows) // 4 * 4, len(rows)):
            _add(own, column[rows[i]] * size, block, i * size, width)


@kernel(inner=True)
def _flush(
    out: NDArray[np.float64], first: int, last: int, panel: int, sums: Flat, size: int, fresh: bool
) -> None:
    target, lane_count = out[first:last].reshape(-1), out.shape[2]
    cells, used = (last - first) * _BINS, min(size, lane_count - panel)
    for cell in range(cells):
        for lane in range(used):
            place = np.uint64(cell * lane_count + panel + lane)
            target[place] = sums[np.uint64(cell * size + lane)] + (0.0 if fresh else target[place])
    sums[: cells * size] = 0.0


@kernel()
def add_leaf_values(
    totals: Flat, leaves: NDArray[np.uint8], values: Flat, origin: int, padded: int, width: Width
) -> None:
    """Add each event's leaf of one tree, whose rows of ``padded`` values start at ``origin``."""
    for panel in range(0, padded, len(width)):
        for i in range(len(leaves)):
            _add(totals, i * padded + panel, values, origin + leaves[i] * padded + panel, width)
