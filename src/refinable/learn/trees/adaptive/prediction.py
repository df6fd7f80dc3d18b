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
from refinable.learn.trees.lanes import Lanes

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Index = NDArray[np.int64]

_BLOCK = 3 * EVENTS  # with a power of two, the functions would compete for the same cache lines
_SPAN = 64 * _BLOCK
_RUN = 16
_FIRST, _COUNT, _FACTOR = range(3)


class _Smooth(NamedTuple):
    scales: Floats
    knots: Floats
    flagged: Index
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
        basis.scales, basis.knots, basis.flagged, basis.paired, coefficients, np.array(runs)
    )
    trees, out = Unrolled.of(model, arrays["edges"]), np.empty((to_terms.shape[1], len(x)))

    def piece(part: slice) -> None:
        with np.errstate(over="ignore"):
            own = np.require(x[part], np.float32, ["C", "W"])
        _predict(out, part.start, own, smooth, trees, to_terms)

    in_threads(piece, pieces(len(x), _SPAN))
    return out.T


@kernel()
def _predict(
    out: Array, offset: int, x: Floats, smooth: _Smooth, trees: Unrolled, to_terms: Array
) -> None:
    features, columns = x.shape[1], len(to_terms)
    unpaired = 1 + features + smooth.knots.size + len(smooth.flagged)
    block, values = _zeros(features, _BLOCK), _zeros(unpaired + smooth.paired, _BLOCK)
    sided, scores = _zeros(2 * features, EVENTS), _zeros(2 * columns, EVENTS)
    for begin in range(0, len(x), _BLOCK):
        count = min(_BLOCK, len(x) - begin)
        for i in range(count):
            for feature in range(features):
                block[feature, i] = x[np.uint64(begin + i), feature]
        fill_unpaired(values, values[unpaired:], block, smooth.scales, smooth.knots, smooth.flagged)
        for first in range(0, count, EVENTS):
            scores[:] = 0
            for column in range(columns):
                used = column * smooth.coefficients.shape[1]
                for run in range(len(smooth.runs)):
                    rows = _BLOCK * smooth.runs[run, _FIRST] + first
                    factor = _BLOCK * smooth.runs[run, _FACTOR] + first
                    size, target = smooth.runs[run, _COUNT], 2 * EVENTS * column
                    _add_run(scores, values, smooth.coefficients, target, rows, factor, used, size)
                    used += size
            add_trees(scores, sided, block, first, trees)
            for term in range(len(out)):
                shape = out[term, offset + begin + first :][: min(EVENTS, count - first)]
                shape[:] = 0.0
                for column in range(columns):
                    weight = to_terms[column, term]
                    for i in range(len(shape) if weight != 0 else 0):
                        shape[i] += weight * scores[2 * column + 1, i]


@kernel(inner=True)
def _zeros(rows: int, events: int) -> Floats:
    """From a cache line on."""
    raw = np.zeros(rows * events + 16, np.float32)
    return raw[(64 - raw.ctypes.data % 64) // 4 :][: rows * events].reshape(rows, events)


def _typed_run(
    _: Any,
    scores: Any,
    values: Any,
    coefficients: Any,
    target: Any,
    rows: Any,
    factor: Any,
    used: Any,
    size: Any,
) -> Any:
    """To the ``target``, add the ``factor`` times a combination of ``size`` ≥ 1 rows of values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = Lanes(context, builder, EVENTS)
        scores, values, coefficients = map(lanes.start_of, signature.args, arguments[:3])
        target, rows, factor, used, size = arguments[3:]
        before, loop = builder.block, builder.append_basic_block()
        builder.branch(loop)
        builder.position_at_end(loop)
        row, so_far = builder.phi(size.type), builder.phi(lanes.type)
        place = builder.add(rows, builder.mul(row, row.type(_BLOCK)))
        weight = lanes.repeated(builder.load(builder.gep(coefficients, [builder.add(used, row)])))
        total = lanes.product_plus(weight, lanes.load(builder.gep(values, [place])), so_far)
        following = builder.add(row, row.type(1))
        for variable, first, later in ((row, 0, following), (so_far, None, total)):
            variable.add_incoming(variable.type(first), before)
            variable.add_incoming(later, loop)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, size), loop, after)
        builder.position_at_end(after)
        score, scale = builder.gep(scores, [target]), lanes.load(builder.gep(values, [factor]))
        lanes.store(score, lanes.product_plus(scale, total, lanes.load(score)))
        return context.get_dummy_value()

    return types.void(scores, values, coefficients, *[types.int64] * 5), generate


_add_run: Any = intrinsic(_typed_run)
