"""A model's shapes for new events, block by block so that all that they need stays in the cache.

Every event goes through the same instructions. So unlike with BLAS, equal events get equal digits.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, pieces
from refinable.learn.trees.adaptive.basis import Basis, fill_unpaired
from refinable.learn.trees.adaptive.model import Model
from refinable.learn.trees.adaptive.unrolled import EVENTS, Unrolled, add_trees
from refinable.learn.trees.vector_code import VectorCode
from refinable.learn.trees.vectors import aligned_zeros

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Index = NDArray[np.int64]

_BLOCK = 3 * EVENTS  # with a power of two, the functions would compete for the same cache lines
_SPAN = 64 * _BLOCK
_RUN = 16
_PAIR, _ALONE = (0, 0), (0,)  # columns, as tuples whose length is known at compile time
_FIRST, _COUNT, _FACTOR = range(3)


class _Smooth(NamedTuple):
    scales: Floats
    knots: Floats
    flagged: Index
    unpaired: int
    paired: int
    coefficients: Floats
    runs: Index
    """Functions in a row that share a factor, so that no product has to be formed.

    The first and the factor count through the unpaired functions, and on through the features.
    """


def predict(arrays: Mapping[str, Any], x: Any) -> Array:
    """Return the (events, terms) shapes of the stored ``arrays`` for (events, features) ``x``."""
    model, basis = Model.of(arrays), Basis.of(arrays)
    start, end = basis.unpaired, basis.unpaired + basis.paired
    runs = [(run.start, run.stop - run.start, 0) for run in pieces(start, _RUN)]
    runs += [(first, end - first, first) for first in range(start, end)]
    coefficients, to_terms = map(np.ascontiguousarray, (model.coefficients, model.to_terms))
    smooth = _Smooth(
        basis.scales, basis.knots, basis.flagged, start, basis.paired, coefficients, np.array(runs)
    )
    trees, out = Unrolled.of(model, arrays["edges"]), np.empty((to_terms.shape[1], len(x)))

    def piece(part: slice) -> None:
        with np.errstate(over="ignore"):
            own = np.require(x[part], np.float32, ["C", "W"])
        _predict(out, part.start, own, smooth, trees, to_terms, arrays["offset"])

    in_threads(piece, pieces(len(x), _SPAN))
    return out.T


@kernel()
def _predict(
    out: Array,
    start: int,
    x: Floats,
    smooth: _Smooth,
    trees: Unrolled,
    to_terms: Array,
    offset: Array,
) -> None:
    features, columns, unpaired = x.shape[1], len(to_terms), smooth.unpaired
    block, values = _zeros(features, _BLOCK), _zeros(unpaired + smooth.paired, _BLOCK)
    sided, scores = _zeros(2 * features, EVENTS), _zeros(2 * columns, EVENTS)
    coefficients, runs, in_pairs = smooth.coefficients, smooth.runs, columns - columns % 2
    for begin in range(0, len(x), _BLOCK):
        count = min(_BLOCK, len(x) - begin)
        for i in range(count):
            for feature in range(features):
                block[feature, i] = x[np.uint64(begin + i), feature]
        fill_unpaired(values, values[unpaired:], block, smooth.scales, smooth.knots, smooth.flagged)
        for first in range(0, count, EVENTS):
            scores[:] = 0
            for half in range(0, EVENTS, EVENTS // 2):
                for column in range(0, in_pairs, 2):
                    _add_runs(scores, values, coefficients, runs, column, first, half, _PAIR)
            for column in range(in_pairs, columns):
                _add_runs(scores, values, coefficients, runs, column, first, 0, _ALONE)
            add_trees(scores, sided, block, first, trees)
            for term in range(len(out)):
                shape = out[term, start + begin + first :][: min(EVENTS, count - first)]
                shape[:] = offset[term]
                for column in range(columns):
                    weight = to_terms[column, term]
                    for i in range(len(shape) if weight != 0 else 0):
                        shape[i] += weight * scores[2 * column + 1, i]


@kernel(inner=True)
def _zeros(rows: int, events: int) -> Floats:
    return aligned_zeros(rows * events)[: rows * events].reshape(rows, events)


def _typed_runs(
    _: Any,
    scores: Any,
    values: Any,
    coefficients: Any,
    runs: Any,
    column: Any,
    first: Any,
    half: Any,
    group: Any,
) -> Any:
    """Add the smooth scores of a ``group`` of one or two columns, from ``column`` on.

    Two share each value that is loaded. For their sums to fit the registers they take only half
    of the events, which start ``half`` after the ``first``.
    """
    members = range(len(group))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = VectorCode(context, builder, EVENTS if len(group) == 1 else EVENTS // 2)
        *arrays, column, first, half, _ = arguments
        scores, values, coefficients, runs = map(code.start_of, signature.args, arrays)
        functions = code.length_of(signature.args[2], arrays[2], axis=1)
        scores = code.moved(code.moved(scores, column, 2 * EVENTS), half)
        values = code.moved(values, builder.add(first, half))
        rows = [code.moved(coefficients, builder.mul(column, functions))]
        rows += [code.moved(rows[0], functions, member) for member in members[1:]]

        def add_run(run: Any, used: Any) -> list[Any]:
            start, count, factor = (
                builder.load(code.past(code.moved(runs, run, 3), field))
                for field in (_FIRST, _COUNT, _FACTOR)
            )

            def add_function(index: Any, *sums: Any) -> list[Any]:
                value = code.load(code.moved(values, builder.add(start, index), _BLOCK))
                weights = (builder.load(code.moved(row, builder.add(used, index))) for row in rows)
                pairs = zip(map(code.repeated, weights), sums, strict=True)
                return [code.product_plus(weight, value, so_far) for weight, so_far in pairs]

            sums = code.loop(count, [code.type(None) for _ in members], add_function)
            scale = code.load(code.moved(values, factor, _BLOCK))
            for member, total in enumerate(sums):
                score = code.past(scores, member * 2 * EVENTS)
                code.store(score, code.product_plus(scale, total, code.load(score)))
            return [builder.add(used, count)]

        code.loop(code.length_of(signature.args[3], arrays[3]), [column.type(0)], add_run)
        return context.get_dummy_value()

    return types.void(scores, values, coefficients, runs, *[types.int64] * 3, group), generate


_add_runs: Any = intrinsic(_typed_runs)
