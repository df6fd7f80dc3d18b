"""Trees that predict from the features themselves, with no branch, bins or table of leaves.

Each node chooses between its children's lines for a whole vector of events. numba would not
unroll a tree, so that is written in LLVM's own terms, for a depth that is the length of a tuple.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.learn.trees.adaptive.random_trees import CONSTANT, SLOPE
from refinable.learn.trees.fields import FEATURE, SHIFT, THRESHOLD
from refinable.learn.trees.forest import NO_CUT

Floats = NDArray[np.float32]
Index = NDArray[np.int64]

_EVENTS = 32
_LARGEST = np.finfo(np.float32).max


def add_unrolled(
    scores: Floats, x: Floats, cuts: NDArray[np.int32], lines: Floats, columns: Index, edges: Floats
) -> None:
    """Add the trees to the smooth (blocks, columns, events) ``scores`` of such blocks ``x``."""
    feature, shift, threshold = (cuts[..., field] for field in (FEATURE, SHIFT, THRESHOLD))
    bounds = np.minimum(edges[feature, threshold - shift], _LARGEST)
    bounds[threshold == NO_CUT] = np.inf
    places = _EVENTS * (2 * feature + shift).astype(np.int64)
    depth = (0,) * cuts.shape[1].bit_length()
    # Each feature twice: with a missing value above all others, and below.
    sided, own = (np.empty((each.shape[1], 2, _EVENTS), np.float32) for each in (x, scores))
    _add_all(scores, x, places, bounds, np.ascontiguousarray(lines), columns, depth, sided, own)


@kernel()
def _add_all(
    scores: Floats,
    x: Floats,
    places: Index,
    bounds: Floats,
    lines: Floats,
    columns: Index,
    depth: tuple[int, ...],
    sided: Floats,
    own: Floats,
) -> None:
    for block in range(len(x)):
        for first in range(0, x.shape[2], _EVENTS):
            for feature in range(len(sided)):
                values, high, low = x[block, feature, first:], sided[feature, 0], sided[feature, 1]
                for i in range(len(high)):
                    value = _LARGEST if values[i] > _LARGEST else values[i]
                    high[i] = value if value == value else np.float32(np.inf)
                    low[i] = value if value == value else np.float32(-np.inf)
            for column in range(len(own)):
                score, smooth, total = scores[block, column, first:], own[column, 0], own[column, 1]
                for i in range(len(total)):
                    smooth[i] = total[i] = score[i]
            for tree in range(len(columns)):
                _add_tree(own, sided, places, bounds, lines, tree, columns[tree], depth)
            for column in range(len(own)):
                score, total = scores[block, column, first:], own[column, 1]
                for i in range(len(total)):
                    score[i] = total[i]


def _typed_tree(
    _: Any,
    own: Any,
    sided: Any,
    places: Any,
    bounds: Any,
    lines: Any,
    tree: Any,
    column: Any,
    depth: Any,
) -> Any:
    """``own`` has each column's smooth score, and then the sum that the tree is added to."""
    nodes, vector = 2 ** len(depth) - 1, ir.VectorType(ir.FloatType(), _EVENTS)
    lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), _EVENTS), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *arrays, tree, column, _ = arguments
        own, sided, places, bounds, lines = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arrays, strict=False)
        )

        def at(data: Any, row: Any, length: int, place: int) -> Any:
            start = builder.mul(row, row.type(length))
            return builder.gep(data, [builder.add(start, row.type(place))])

        def events(pointer: Any) -> Any:
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=4, typ=vector)

        def for_all(pointer: Any) -> Any:
            one = builder.insert_element(vector(None), builder.load(pointer), ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, lane_zero)

        def line(node: int) -> list[Any]:
            if node >= nodes:
                leaf = 2 * (node - nodes)
                return [for_all(at(lines, tree, 2 * (nodes + 1), leaf + k)) for k in range(2)]
            sides = zip(line(2 * node + 2), line(2 * node + 1), strict=True)
            feature = events(builder.gep(sided, [builder.load(at(places, tree, nodes, node))]))
            is_right = builder.fcmp_ordered(">", feature, for_all(at(bounds, tree, nodes, node)))
            return [builder.select(is_right, right, left) for right, left in sides]

        found, smooth = line(0), events(at(own, column, 2 * _EVENTS, 0))
        step = builder.fadd(found[CONSTANT], builder.fmul(found[SLOPE], smooth))
        total = at(own, column, 2 * _EVENTS, _EVENTS)
        summed = builder.fadd(events(total), step)
        builder.store(summed, builder.bitcast(total, vector.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(own, sided, places, bounds, lines, types.int64, types.int64, depth), generate


_add_tree: Any = intrinsic(_typed_tree)
