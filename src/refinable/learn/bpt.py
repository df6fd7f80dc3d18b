"""The Boosted Parametric Tree (algorithm 1)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable.jit import spans
from refinable.learn.boosting import Array, BoostedTrees, Target
from refinable.learn.rows import Rows
from refinable.learn.samples import Sample, checked_variations, weights_of
from refinable.learn.splitting import log_ratios
from refinable.polynomial import Term, design_matrix, least_squares_solver, polynomial_terms
from refinable.storage import PathLike


class BPT(BoostedTrees):
    """log dσ(x|ν)/dσ(x|0) as a polynomial in ν, less the terms in ``exclude``.

    The keywords are n_trees, learning_rate, max_depth, min_leaf, early_stopping, splits and seed.
    """

    task = "variation"

    def __init__(
        self,
        parameters: Sequence[str],
        degree: int = 1,
        exclude: Sequence[str | Sequence[str]] = (),
        **settings: Any,
    ) -> None:
        own = {"parameters": list(parameters), "degree": int(degree), "exclude": list(exclude)}
        super().__init__(polynomial_terms(parameters, degree, exclude), parameters, own, **settings)

    def fit(
        self,
        nominal: Sample,
        variations: Mapping[Any, Any],
        *,
        features: Sequence[str] | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        """Each base point maps to weights for the nominal's events, or to a `Sample` of its own."""
        problem = Variations(self.terms, self.parameters, nominal, variations)
        self._boost(_LogRatio(problem), features, checkpoint)
        self.arrays["offset"] = problem.offset_for(self._predict)
        return self


class Variations:
    """Base points with their weights or samples, and the rates that a surrogate must match."""

    def __init__(
        self,
        terms: Sequence[Term],
        parameters: Sequence[str],
        nominal: Sample,
        variations: Mapping[Any, Any],
    ) -> None:
        self.nominal = nominal
        points, self.varied = checked_variations(nominal, variations, parameters)
        self.solver = least_squares_solver(terms, points)
        self.design = design_matrix(terms, points)
        self.totals = np.array([weights_of(each).sum(dtype=np.float64) for each in self.varied])
        self.inclusive = self.solver @ np.log(self.totals / nominal.total("the nominal sample"))

    def offset_for(self, predict: Callable[[Any], Array]) -> Array:
        """The constants that give these shapes the simulation's inclusive rates."""
        x, w = self.nominal.x, self.nominal.w
        pieces = (slice(*span) for span in spans(len(w), 1 << 17))
        rates = sum(w[part] @ np.exp(predict(x[part]) @ self.design.T) for part in pieces)
        # Negative weights could undo a sum, but only under shapes that are mostly noise.
        if not np.all(np.greater(rates, 0)):
            return self.inclusive
        return self.solver @ np.log(self.totals / rates)


class _LogRatio(Target):
    """Residual k is base point k's weight, reweighted by the trees so far, less the nominal's.

    The loss that is tracked, Σ w₀·T + w·exp(−T), has the cross-entropy's minimum, and unlike it
    follows from the leaves' sums.
    """

    def __init__(self, problem: Variations) -> None:
        self.problem = problem
        self.own_samples = [k for k, each in enumerate(problem.varied) if isinstance(each, Sample)]
        self.samples = [problem.nominal, *(v for v in problem.varied if isinstance(v, Sample))]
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
            lanes[:, 2 + k] = self.units[k] * w
            lanes[:, 1] = self.own_share * (self.units[k] * w) ** 2
            return
        w *= self.unit
        lanes[:, 0], lanes[:, 1] = w, w**2 / (2 if self.own_samples else 1)
        for k, varied in enumerate(self.problem.varied):
            lanes[:, 2 + k] = (
                -w if isinstance(varied, Sample) else self.units[k] * varied[index] - w
            )

    def leaf_values(self, sums: Array) -> Array:
        return log_ratios(sums) @ self.problem.solver.T

    def loss_change(self, sums: Array, values: Array) -> Array:
        t = values @ self.to_terms.T
        return np.array([np.sum(sums[:, :1] * (t + np.expm1(-t)) + sums[:, 2:] * np.expm1(-t))])

    def subtract(self, rows: Rows, leaves: NDArray[np.uint8], values: Array) -> None:
        t = values @ self.to_terms.T
        rows.rescale(leaves, np.exp(-t), np.expm1(-t), self.own_share)
