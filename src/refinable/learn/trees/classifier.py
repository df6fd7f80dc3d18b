"""The ratio of two processes (section 6.3), by boosting the cross-entropy with Newton steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, pieces
from refinable.learn.tasks.ratio import MAX_SCORE, Classes, RatioLearner
from refinable.learn.trees.boosting import Array, Target
from refinable.learn.trees.fields import RESIDUALS, SQUARE, WEIGHT
from refinable.learn.trees.learner import BoostedTrees
from refinable.learn.trees.rows import SPAN, Rows
from refinable.learn.trees.splitting import MAX_STEP


class Classifier(BoostedTrees, RatioLearner):
    """log dσ_numerator(x)/dσ_denominator(x). The keywords are those of the `BPT`.

    It trains with both classes at equal weight, so a rare process is learned as well as any.
    """

    def _target(self, problem: Classes) -> Target:
        return _CrossEntropy(problem)


class _CrossEntropy(Target):
    """The lanes are the loss's curvature, its square and the negative gradient."""

    to_terms = np.ones((1, 1))

    def __init__(self, problem: Classes) -> None:
        self.samples = problem.samples
        events = sum(len(sample.w) for sample in self.samples)
        self.units = [events / total for total in problem.totals]
        self._state: dict[Rows, tuple[Array, Array]] = {}

    def fill(self, lanes: NDArray[np.float32], sample: int, index: Any) -> None:
        w = self.units[sample] * self.samples[sample].w[index]
        lanes[:, WEIGHT], lanes[:, SQUARE], lanes[:, RESIDUALS] = (
            w / 4,
            (w / 4) ** 2,
            w * (sample - 0.5),
        )

    def leaf_values(self, sums: Array) -> Array:
        steps = np.divide(
            sums[:, RESIDUALS:],
            sums[:, WEIGHT, None],
            out=0 * sums[:, RESIDUALS:],
            where=sums[:, WEIGHT, None] > 0,
        )
        return steps.clip(-MAX_STEP, MAX_STEP)

    def loss_change(self, sums: Array, values: Array) -> Array:
        return np.sum(values * (sums[:, WEIGHT, None] * values / 2 - sums[:, RESIDUALS:]), axis=0)

    def subtract(self, rows: Rows, leaves: NDArray[np.uint8], values: Array) -> Array:
        if rows not in self._state:
            self._state[rows] = 4.0 * rows.lanes[:, WEIGHT].astype(np.float64), np.zeros(len(rows))
        weights, scores = self._state[rows]

        def piece(part: slice) -> float:
            numerator_from = rows.counts[0] - part.start
            state = rows.lanes[part], weights[part], scores[part]
            return _step(*state, numerator_from, leaves[part], values[:, 0].copy())

        return np.array([sum(in_threads(piece, pieces(len(rows), SPAN)), 0.0)])


@kernel()
def _step(
    lanes: NDArray[np.float32],
    weights: Array,
    scores: Array,
    numerator_from: int,
    leaves: NDArray[np.uint8],
    values: Array,
) -> float:
    """Move the scores, renew the lanes, and return the change of the cross-entropy."""
    change = 0.0
    for i in range(len(lanes)):
        sign = 1.0 if i >= numerator_from else -1.0
        before = np.exp(-sign * scores[i])
        scores[i] = min(max(scores[i] + values[leaves[i]], -MAX_SCORE), MAX_SCORE)
        odds = np.exp(-sign * scores[i])
        change += weights[i] * np.log((1 + odds) / (1 + before))
        wrong = odds / (1 + odds)
        curvature = weights[i] * wrong * (1 - wrong)
        lanes[i, WEIGHT], lanes[i, SQUARE], lanes[i, RESIDUALS] = (
            curvature,
            curvature**2,
            sign * weights[i] * wrong,
        )
    return change
