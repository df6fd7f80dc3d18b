"""Trees that predict from the features themselves, with no branch or bins.

A vector of events goes down a tree together, and looks up its leaves in registers. numba would not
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
from refinable.learn.trees.vector_code import VectorCode

Floats = NDArray[np.float32]
Index = NDArray[np.int64]

EVENTS = 64
"""That go through the trees at a time."""
_INDEX_BITS = 3
_TABLE = 2**_INDEX_BITS  # entries that AVX2 looks up in one instruction, for as many events
_LARGEST = np.finfo(np.float32).max


class Unrolled(NamedTuple):
    """Every array starts with the tree."""

    places: Index
    """Per node, where its feature starts among those of `add_trees`."""
    bounds: Floats
    lines: Floats
    """The CONSTANT and the SLOPE, each by leaf, with zeros to fill a table."""
    columns: Index
    depth: tuple[int, ...]

    @staticmethod
    def of(model: Model, edges: Floats) -> "Unrolled":
        """Return the trees of a model, whose cuts count the bins that have these ``edges``."""
        feature, shift, threshold = (model.cuts[..., k] for k in (FEATURE, SHIFT, THRESHOLD))
        bounds = np.minimum(edges[feature, threshold - shift], _LARGEST)
        bounds[threshold == NO_CUT] = np.inf
        trees, leaves, _ = model.values.shape
        lines = np.zeros((trees, 2, max(leaves, _TABLE)), np.float32)
        lines[..., :leaves] = model.values.transpose(0, 2, 1)
        places = EVENTS * (2 * feature + shift).astype(np.int64)
        return Unrolled(places, bounds, lines, model.columns, (0,) * (leaves - 1).bit_length())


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
        code, (*arrays, tree, column, _) = VectorCode(context, builder, _TABLE), arguments
        scores, sided, places, bounds, lines = map(code.start_of, signature.args, arrays)
        leaves = max(nodes + 1, _TABLE)
        places, bounds = (code.moved(each, tree, nodes) for each in (places, bounds))
        scores, lines = code.moved(scores, column, 2 * EVENTS), code.moved(lines, tree, 2 * leaves)
        starts = [builder.load(code.past(places, node)) for node in range(nodes)]

        def add_vector(vector: Any) -> list[Any]:
            own, index = code.moved(sided, vector, _TABLE), code.bits(None)
            turns: list[Any] = []

            def looked_up(tables: Any) -> Any:
                """The last turns name the entry, and those before them the table."""
                first, entry = turns[:-_INDEX_BITS], builder.and_(index, code.bits(_TABLE - 1))
                found = (code.past(tables, n * _TABLE) for n in range(2 ** len(first)))
                return code.chosen([code.entries(table, entry) for table in found], first)

            for level in range(len(depth)):
                here = range(2**level - 1, 2 ** (level + 1) - 1)
                features = [code.load(code.moved(own, starts[node])) for node in here]
                if level < _INDEX_BITS:
                    each = [code.repeated(builder.load(code.past(bounds, node))) for node in here]
                    bound = code.chosen(each, turns)
                else:
                    bound = looked_up(code.past(bounds, here[0]))
                turns.append(builder.fcmp_ordered(">", code.chosen(features, turns), bound))
                index = builder.add(builder.add(index, index), builder.zext(turns[-1], code.bits))
            constant, slope = (looked_up(code.past(lines, k * leaves)) for k in (CONSTANT, SLOPE))
            smooth = code.moved(scores, vector, _TABLE)
            code.add_to(
                code.past(smooth, EVENTS), code.product_plus(slope, code.load(smooth), constant)
            )
            return []

        code.loop(tree.type(EVENTS // _TABLE), [], add_vector)
        return context.get_dummy_value()

    numbers = types.int64, types.int64
    return types.void(scores, sided, places, bounds, lines, *numbers, depth), generate


_add_tree: Any = intrinsic(_typed_tree)
