"""Kernels that move a whole row of sums with one vector instruction.

numba does not turn a loop over a few lanes into such an instruction, so it is written in LLVM's
own terms. The width is the length of a tuple, which makes it known at compile time.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from refinable.jit import kernel

Flat = NDArray[np.float32]
Width = tuple[int, ...]

WIDEST = 16
HISTOGRAM_BLOCK = 2048
_FLUSH_ROWS = 16384
_BINS = 256


def width_for(lanes: int) -> Width:
    return (0,) * next((width for width in (4, 8) if lanes <= width), WIDEST)


def aligned_zeros(count: int) -> Flat:
    """Starting on a cache line, with room for a vector that overruns the end."""
    raw = np.zeros(count + 2 * WIDEST, dtype=np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + count + WIDEST]


def _vector_operation(add: bool) -> Any:
    def typed(_: Any, target: Any, to: Any, source: Any, origin: Any, width: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = ir.VectorType(ir.FloatType(), len(width))

            def pointer(array: int) -> Any:
                kind = signature.args[array]
                data = context.make_array(kind)(context, builder, arguments[array]).data
                element = builder.gep(data, [arguments[array + 1]])
                return builder.bitcast(element, vector.as_pointer())

            value = builder.load(pointer(2), align=4, typ=vector)
            if add:
                value = builder.fadd(value, builder.load(pointer(0), align=4, typ=vector))
            builder.store(value, pointer(0), align=4)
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

    Rows go in blocks and features two at a time, so that the sums stay in the fastest cache.
    They are float32 there, and are moved to float64 before they can lose precision.
    """
    size = len(width)
    block, sums = scratch[: HISTOGRAM_BLOCK * size], scratch[HISTOGRAM_BLOCK * size :]
    for panel in range(0, lane_count, size):
        pending, fresh = 0, True
        for piece in range(len(ranges)):
            for start in range(ranges[piece, 0], ranges[piece, 1], HISTOGRAM_BLOCK):
                rows = order[start : min(start + HISTOGRAM_BLOCK, ranges[piece, 1])]
                for i in range(len(rows)):
                    _copy(block, i * size, lanes, rows[i] * lane_count + panel, width)
                for feature in range(first, last, 2):
                    base = (feature - first) * _BINS * size
                    one, two = bins[feature], bins[min(feature + 1, last - 1)]
                    for i in range(len(rows)):
                        row = rows[i]
                        left, right = one[row], two[row]
                        _add(sums, base + left * size, block, i * size, width)
                        _add(sums, base + (_BINS + right) * size, block, i * size, width)
                pending += len(rows)
                if pending >= _FLUSH_ROWS:
                    _flush(out, first, last, panel, sums, size, fresh)
                    pending, fresh = 0, False
        _flush(out, first, last, panel, sums, size, fresh)


@kernel()
def _flush(
    out: NDArray[np.float64], first: int, last: int, panel: int, sums: Flat, size: int, fresh: bool
) -> None:
    target, lane_count = out[first:last].reshape(-1), out.shape[2]
    cells, used = (last - first) * _BINS, min(size, lane_count - panel)
    for lane in range(used):
        for cell in range(cells):
            place = np.uint64(cell * lane_count + panel + lane)
            target[place] = sums[np.uint64(cell * size + lane)] + (0.0 if fresh else target[place])
    sums[: (cells + _BINS) * size] = 0.0


@kernel()
def add_leaf_values(
    totals: Flat, leaves: NDArray[np.uint8], values: Flat, origin: int, padded: int, width: Width
) -> None:
    """Add each event's leaf of one tree, whose rows of ``padded`` values start at ``origin``."""
    for panel in range(0, padded, len(width)):
        for i in range(len(leaves)):
            _add(totals, i * padded + panel, values, origin + leaves[i] * padded + panel, width)
