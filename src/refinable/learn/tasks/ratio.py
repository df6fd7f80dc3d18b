"""The ratio of two processes (section 6.3)."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from refinable.learn.samples import Array, Sample
from refinable.learn.surrogate import LOG_RATIO, require
from refinable.learn.tasks.learner import Learner, Problem, Shapes
from refinable.storage import PathLike

MAX_SCORE = 30.0


class RatioLearner(Learner):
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
        """Train on the two processes' samples and return this learner."""
        return self._fit(self._problem(denominator, numerator), features, checkpoint)

    def _problem(self, reference: Sample, target: Any) -> Problem:
        return Classes(reference, target)


class Classes(Problem):
    """Two samples, with their sums of weights."""

    def __init__(self, denominator: Sample, numerator: Sample) -> None:
        same = denominator.x.shape[1] == numerator.x.shape[1]
        require(same, "The samples have different features.")
        self.samples = [denominator, numerator]
        self.totals = [denominator.total("the denominator"), numerator.total("the numerator")]

    def calibration(self, shapes: Shapes) -> dict[str, Array]:
        """Return the offset with which the numerator's share of both samples sums to its total."""
        totals = self.totals
        scores = np.concatenate([shapes(sample, slice(None))[:, 0] for sample in (0, 1)])
        weights = np.concatenate([sample.w for sample in self.samples]) / sum(totals)
        odds = np.exp(-scores.clip(-MAX_SCORE, MAX_SCORE))
        low, high = np.log(totals[1] / totals[0]) + np.array([-5.0, 5.0])
        for _ in range(45):
            middle = (low + high) / 2
            too_large = weights @ (1 / (1 + odds * np.exp(-middle))) > totals[1] / sum(totals)
            low, high = (low, middle) if too_large else (middle, high)
        return {"offset": np.array([middle])}
