"""Trees that predict from the features themselves, with no branch, bins or table of leaves.

Each node chooses between its children's lines for a whole vector of events. numba would not
unroll a tree, so that is written in LLVM's own terms, for a depth that is the length of a tuple.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.learn.trees.adaptive.model import Model
from refinable.learn.trees.adaptive.random_trees import CONSTANT, SLOPE
from refinable.learn.trees.fields import FEATURE, SHIFT, THRESHOLD
from refinable.learn.trees.forest import NO_CUT
from refinable.learn.trees.lanes import Lanes

Floats = NDArray[np.float32]
Index = NDArray[np.int64]

EVENTS = 64
"""In a vector."""
_LARGEST = np.finfo(np.float32).max


class Unrolled(NamedTuple):
    """Every array starts with the tree."""

    places: Index
    """Per node, where its feature starts among those of `add_trees`."""
    bounds: Floats
    lines: Floats
    """Per leaf. A right one has only the bits in which it differs from its left neighbour."""
    columns: Index
    depth: tuple[int, ...]

    @staticmethod
    def of(model: Model, edges: Floats) -> "Unrolled":
        """Return the trees of a model, whose cuts count the bins that have these ``edges``."""
        feature, shift, threshold = (model.cuts[..., k] for k in (FEATURE, SHIFT, THRESHOLD))
        bounds = np.minimum(edges[feature, threshold - shift], _LARGEST)
        bounds[threshold == NO_CUT] = np.inf
        bits = model.values.copy().view(np.uint32)
        bits[:, 1::2] ^= bits[:, ::2]
        places = EVENTS * (2 * feature + shift).astype(np.int64)
        depth = (0,) * model.cuts.shape[1].bit_length()
        return Unrolled(places, bounds, bits.view(np.float32), model.columns, depth)


@kernel(inner=True)
def add_trees(scores: Floats, sided: Floats, x: Floats, first: int, trees: Unrolled) -> None:
    """After each column's smooth score, write its sum with the trees, for one vector of events.

    They start at ``first`` of the (features, events) ``x``. ``sided`` is room for each feature
    twice: with a missing value above all others, and below.
    """
    for feature in range(len(x) if len(trees.columns) else 0):
        for i in range(sided.shape[1]):
            given = x[feature, np.uint64(first + i)]
            value = _LARGEST if given > _LARGEST else given
            sided[2 * feature, i] = value if value == value else np.float32(np.inf)
            sided[2 * feature + 1, i] = value if value == value else np.float32(-np.inf)
    for row in range(0, len(scores), 2):
        for i in range(scores.shape[1]):
            scores[row + 1, i] = scores[row, i]
    places, bounds, lines, columns, depth = trees
    for tree in range(len(columns)):
        _add_tree(scores, sided, places, bounds, lines, tree, columns[tree], depth)


def _typed_tree(
    _: Any,
    scores: Any,
    sided: Any,
    places: Any,
    bounds: Any,
    lines: Any,
    tree: Any,
    column: Any,
    depth: Any,
) -> Any:
    nodes = 2 ** len(depth) - 1

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, (*arrays, tree, column, _) = Lanes(context, builder, EVENTS), arguments
        scores, sided, places, bounds, lines = map(lanes.start_of, signature.args, arrays)

        def at(data: Any, row: Any, length: int, place: int) -> Any:
            start = builder.mul(row, row.type(length))
            return builder.gep(data, [builder.add(start, row.type(place))])

        def bits(leaf: int, value: int) -> Any:
            number = builder.load(at(lines, tree, 2 * (nodes + 1), 2 * leaf + value))
            return builder.bitcast(lanes.repeated(number), lanes.bits)

        def goes_right(node: int) -> Any:
            feature = builder.gep(sided, [builder.load(at(places, tree, nodes, node))])
            bound = lanes.repeated(builder.load(at(bounds, tree, nodes, node)))
            return builder.fcmp_ordered(">", lanes.load(feature), bound)

        def line(node: int) -> list[Any]:
            if (leaf := 2 * node + 1 - nodes) >= 0:  # processors have more units for logic
                mask = builder.sext(goes_right(node), lanes.bits)
                flips = [builder.and_(mask, bits(leaf + 1, k)) for k in range(2)]
                return [builder.xor(bits(leaf, k), flips[k]) for k in range(2)]
            sides = zip(line(2 * node + 2), line(2 * node + 1), strict=True)
            is_right = goes_right(node)
            return [builder.select(is_right, right, left) for right, left in sides]

        found = [builder.bitcast(value, lanes.type) for value in line(0)]
        smooth = lanes.load(at(scores, column, 2 * EVENTS, 0))
        step = lanes.product_plus(found[SLOPE], smooth, found[CONSTANT])
        lanes.add_to(at(scores, column, 2 * EVENTS, EVENTS), step)
        return context.get_dummy_value()

    numbers = types.int64, types.int64
    return types.void(scores, sided, places, bounds, lines, *numbers, depth), generate


_add_tree: Any = intrinsic(_typed_tree)
