"""The ratio of two processes (section 6.3), by boosting the cross-entropy with Newton steps."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, spans
from refinable.learn.boosting import Array, BoostedTrees, Target
from refinable.learn.rows import SPAN, Rows
from refinable.learn.samples import Sample
from refinable.learn.splitting import MAX_STEP
from refinable.learn.surrogate import LOG_RATIO, require
from refinable.storage import PathLike

_MAX_SCORE = 30.0


class Classifier(BoostedTrees):
    """log dσ_numerator(x)/dσ_denominator(x). The keywords are those of the `BPT`.

    It trains with both classes at equal weight, so a rare process is learned as well as any.
    """

    task = "ratio"

    def __init__(self, **settings: Any) -> None:
        super().__init__(LOG_RATIO, LOG_RATIO[0], {}, **settings)

    def fit(
        self,
        denominator: Sample,
        numerator: Sample,
        *,
        features: Sequence[str] | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        self._boost(_CrossEntropy(denominator, numerator), features, checkpoint)
        self.arrays["offset"] = calibrated_offset(self._predict, denominator, numerator)
        return self


def class_totals(denominator: Sample, numerator: Sample) -> list[float]:
    require(denominator.x.shape[1] == numerator.x.shape[1], "The samples have different features.")
    return [denominator.total("the denominator"), numerator.total("the numerator")]


def calibrated_offset(
    predict: Callable[[Any], Array], denominator: Sample, numerator: Sample
) -> Array:
    """The constant with which the numerator's share, summed over both samples, is its total."""
    totals = class_totals(denominator, numerator)
    scores = np.concatenate([predict(sample.x)[:, 0] for sample in (denominator, numerator)])
    weights = np.concatenate([denominator.w, numerator.w]) / sum(totals)
    odds = np.exp(-scores.clip(-_MAX_SCORE, _MAX_SCORE))
    low, high = np.log(totals[1] / totals[0]) + np.array([-5.0, 5.0])
    for _ in range(45):
        middle = (low + high) / 2
        too_large = weights @ (1 / (1 + odds * np.exp(-middle))) > totals[1] / sum(totals)
        low, high = (low, middle) if too_large else (middle, high)
    return np.array([middle])


class _CrossEntropy(Target):
    """The lanes are the loss's curvature, its square and the negative gradient."""

    to_terms = np.ones((1, 1))

    def __init__(self, denominator: Sample, numerator: Sample) -> None:
        self.samples = [denominator, numerator]
        events = len(denominator.w) + len(numerator.w)
        self.units = [events / total for total in class_totals(denominator, numerator)]
        self._state: dict[Rows, tuple[Array, Array]] = {}

    def fill(self, lanes: NDArray[np.float32], sample: int, index: Any) -> None:
        w = self.units[sample] * self.samples[sample].w[index]
        lanes[:, 0], lanes[:, 1], lanes[:, 2] = w / 4, (w / 4) ** 2, w * (sample - 0.5)

    def leaf_values(self, sums: Array) -> Array:
        steps = np.divide(sums[:, 2:], sums[:, :1], out=0 * sums[:, 2:], where=sums[:, :1] > 0)
        return steps.clip(-MAX_STEP, MAX_STEP)

    def loss_change(self, sums: Array, values: Array) -> Array:
        return np.sum(values * (sums[:, :1] * values / 2 - sums[:, 2:]), axis=0)

    def subtract(self, rows: Rows, leaves: NDArray[np.uint8], values: Array) -> Array:
        if rows not in self._state:
            self._state[rows] = 4.0 * rows.lanes[:, 0].astype(np.float64), np.zeros(len(rows))
        weights, scores = self._state[rows]

        def piece(span: tuple[int, int]) -> float:
            part, numerator_from = slice(*span), rows.counts[0] - span[0]
            state = rows.lanes[part], weights[part], scores[part]
            return _step(*state, numerator_from, leaves[part], values[:, 0].copy())

        return np.array([sum(in_threads(piece, spans(len(rows), SPAN)), 0.0)])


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
        scores[i] = min(max(scores[i] + values[leaves[i]], -_MAX_SCORE), _MAX_SCORE)
        odds = np.exp(-sign * scores[i])
        change += weights[i] * np.log((1 + odds) / (1 + before))
        wrong = odds / (1 + odds)
        curvature = weights[i] * wrong * (1 - wrong)
        lanes[i, 0], lanes[i, 1], lanes[i, 2] = curvature, curvature**2, sign * weights[i] * wrong
    return change
