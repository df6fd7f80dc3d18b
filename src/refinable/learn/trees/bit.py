"""The Boosted Information Tree: the SMEFT polynomial, by least squares on its coefficients."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.learn.tasks.smeft import Coefficients, SmeftLearner
from refinable.learn.trees.boosting import Array, Target
from refinable.learn.trees.fields import RESIDUALS, SQUARE, WEIGHT
from refinable.learn.trees.learner import BoostedTrees
from refinable.learn.trees.rows import Rows


class BIT(BoostedTrees, SmeftLearner):
    """dσ(x|θ)/dσ(x|SM) = 1 + Σ θ_A R_A(x), positive for every θ unless ``degree`` is 1.

    The keywords are those of the `BPT`.
    """

    def _target(self, problem: Coefficients) -> Target:
        return _LeastSquares(problem)


class _LeastSquares(Target):
    """Each term is in units of its own scatter, so all have the same say in the cuts."""

    separable = True

    def __init__(self, problem: Coefficients) -> None:
        self.problem = problem
        self.samples = problem.samples
        self.to_terms = np.diag(problem.inverse)

    def fill(self, lanes: NDArray[np.float32], sample: int, index: Any) -> None:
        w = self.problem.unit * self.problem.sm.w[index]
        lanes[:, WEIGHT], lanes[:, SQUARE] = w, w**2
        lanes[:, RESIDUALS:] = self.problem.residuals(index) * self.problem.inverse

    def leaf_values(self, sums: Array) -> Array:
        means = np.divide(
            sums[:, RESIDUALS:],
            sums[:, WEIGHT, None],
            out=0 * sums[:, RESIDUALS:],
            where=sums[:, WEIGHT, None] > 0,
        )
        return means * self.problem.scatter

    def loss_change(self, sums: Array, values: Array) -> Array:
        step = values * self.problem.inverse
        return np.sum(step * (sums[:, WEIGHT, None] * step - 2 * sums[:, RESIDUALS:]), axis=0)

    def subtract(self, rows: Rows, leaves: NDArray[np.uint8], values: Array) -> None:
        rows.rescale(leaves, np.ones_like(values), -values * self.problem.inverse)
