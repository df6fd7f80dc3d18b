"""The Boosted Parametric Tree (algorithm 1)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.learn.samples import Sample
from refinable.learn.tasks.variation import VariationLearner, Variations
from refinable.learn.trees.boosting import Array, Target
from refinable.learn.trees.fields import RESIDUALS, SQUARE, WEIGHT
from refinable.learn.trees.learner import BoostedTrees
from refinable.learn.trees.rows import Rows
from refinable.learn.trees.splitting import log_ratios


class BPT(BoostedTrees, VariationLearner):
    """log dσ(x|ν)/dσ(x|0) as a polynomial in ν, less the terms in ``exclude``.

    The keywords are algorithm, n_trees, learning_rate, max_depth, min_leaf, early_stopping,
    splits and seed.
    """

    def _target(self, problem: Variations) -> Target:
        return _LogRatio(problem)


class _LogRatio(Target):
    """Residual k is base point k's weight, reweighted by the trees so far, less the nominal's.

    The loss that is tracked, Σ w₀·T + w·exp(−T), has the cross-entropy's minimum, and unlike it
    follows from the leaves' sums.
    """

    def __init__(self, problem: Variations) -> None:
        self.problem = problem
        self.own_samples = [k for k, each in enumerate(problem.varied) if isinstance(each, Sample)]
        self.samples = problem.samples
        # With separate samples, half of a leaf's Σw² is theirs, at their current weights.
        self.own_share = 0.5 / len(self.own_samples) if self.own_samples else 0.0
        self.to_terms = problem.design
        self.basis = np.ascontiguousarray(np.linalg.qr(problem.design)[0].T)
        self.unit = 1 / np.abs(problem.nominal.w).mean(dtype=np.float64)
        self.units = self.unit * np.exp(-problem.design @ problem.inclusive)

    def fill(self, lanes: NDArray[np.float32], sample: int, index: Any) -> None:
        w = self.samples[sample].w[index].astype(np.float64)
        if sample:
            k = self.own_samples[sample - 1]
            lanes[:, RESIDUALS + k] = self.units[k] * w
            lanes[:, SQUARE] = self.own_share * (self.units[k] * w) ** 2
            return
        w *= self.unit
        lanes[:, WEIGHT], lanes[:, SQUARE] = w, w**2 / (2 if self.own_samples else 1)
        for k, varied in enumerate(self.problem.varied):
            lanes[:, RESIDUALS + k] = (
                -w if isinstance(varied, Sample) else self.units[k] * varied[index] - w
            )

    def leaf_values(self, sums: Array) -> Array:
        return log_ratios(sums) @ self.problem.solver.T

    def loss_change(self, sums: Array, values: Array) -> Array:
        t = values @ self.to_terms.T
        return np.array(
            [
                np.sum(
                    sums[:, WEIGHT, None] * (t + np.expm1(-t)) + sums[:, RESIDUALS:] * np.expm1(-t)
                )
            ]
        )

    def subtract(self, rows: Rows, leaves: NDArray[np.uint8], values: Array) -> None:
        t = values @ self.to_terms.T
        rows.rescale(leaves, np.exp(-t), np.expm1(-t), self.own_share)
