"""The Boosted Information Tree: the SMEFT polynomial, by least squares on its coefficients."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.jit import spans
from refinable.learn import positivity
from refinable.learn.boosting import Array, BoostedTrees, Target
from refinable.learn.rows import Rows
from refinable.learn.samples import Sample, weight_array
from refinable.learn.surrogate import require
from refinable.polynomial import Term, polynomial_terms
from refinable.storage import PathLike


class BIT(BoostedTrees):
    """dσ(x|θ)/dσ(x|SM) = 1 + Σ θ_A R_A(x), positive for every θ unless ``degree`` is 1.

    The keywords are those of the `BPT`.
    """

    task = "smeft"

    def __init__(self, parameters: Sequence[str], degree: int = 2, **settings: Any) -> None:
        own = {"parameters": list(parameters), "degree": int(degree)}
        super().__init__(smeft_terms(parameters, degree), parameters, own, **settings)

    def fit(
        self,
        sm: Sample,
        coefficients: ArrayLike,
        *,
        features: Sequence[str] | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        """An event's weight at θ is its weight in ``sm`` plus Σ θ_A · coefficients[event, A]."""
        problem = Coefficients(self.terms, sm, coefficients)
        self._boost(_LeastSquares(problem), features, checkpoint)
        self.arrays |= problem.calibration(super()._predict, self.parameters)
        return self

    def _predict(self, x: Any) -> Array:
        return positivity.made_positive(super()._predict(x), self.arrays)


def smeft_terms(parameters: Sequence[str], degree: int) -> list[Term]:
    require(degree in (1, 2), "The SMEFT polynomial has degree 1 or 2.")
    return polynomial_terms(parameters, degree)


class Coefficients:
    """The events' polynomials, with each term's inclusive value and its scatter about that."""

    def __init__(self, terms: Sequence[Term], sm: Sample, coefficients: ArrayLike) -> None:
        self.sm = sm
        self.values = weight_array(coefficients, (len(sm.w), len(terms)), "The coefficients")
        self.inclusive = self.values.sum(axis=0, dtype=np.float64) / sm.total("the SM sample")
        self.unit = 1 / np.abs(sm.w).mean(dtype=np.float64)
        pieces = (slice(*span) for span in spans(len(sm.w), 1 << 14))
        scatter = np.sqrt(sum(np.sum(self.residuals(p) ** 2, axis=0) for p in pieces) / len(sm.w))
        # A term that is constant but for rounding has nothing to learn, and no say in the cuts.
        self.scatter = np.where(scatter > 1e-6 * np.abs(self.inclusive), scatter, 0.0)
        self.inverse = np.divide(1, scatter, out=np.zeros(len(terms)), where=self.scatter > 0)

    def residuals(self, index: Any) -> Array:
        return self.unit * (self.values[index] - np.outer(self.sm.w[index], self.inclusive))

    def calibration(self, shapes: Any, parameters: Sequence[str]) -> dict[str, Array]:
        """The offset that gives ``shapes(x)`` the inclusive rates, and what keeps it positive."""
        x, w = self.sm.x, self.sm.w / self.sm.total("the SM sample")
        count = len(parameters)
        mean, second = np.zeros(len(self.inclusive)), np.zeros((count, count))
        for part in (slice(*span) for span in spans(len(w), 1 << 16)):
            columns = shapes(x[part])
            mean += w[part] @ columns
            second += (columns[:, :count].T * w[part]) @ columns[:, :count]
        offset = self.inclusive - mean
        if len(offset) == count:
            return {"offset": offset}
        linear = self.inclusive[:count]
        second += np.outer(linear, linear) - np.outer(mean[:count], mean[:count])
        step = len(w) // positivity.CALIBRATION_EVENTS + 1
        glimpse = shapes(x[::step]) + offset
        return {"offset": offset} | positivity.calibrate(glimpse, w[::step], self.inclusive, second)


class _LeastSquares(Target):
    """Each term is in units of its own scatter, so all have the same say in the cuts."""

    separable = True

    def __init__(self, problem: Coefficients) -> None:
        self.problem = problem
        self.samples = [problem.sm]
        self.to_terms = np.diag(problem.inverse)

    def fill(self, lanes: NDArray[np.float32], sample: int, index: Any) -> None:
        w = self.problem.unit * self.problem.sm.w[index]
        lanes[:, 0], lanes[:, 1] = w, w**2
        lanes[:, 2:] = self.problem.residuals(index) * self.problem.inverse

    def leaf_values(self, sums: Array) -> Array:
        means = np.divide(sums[:, 2:], sums[:, :1], out=0 * sums[:, 2:], where=sums[:, :1] > 0)
        return means * self.problem.scatter

    def loss_change(self, sums: Array, values: Array) -> Array:
        step = values * self.problem.inverse
        return np.sum(step * (sums[:, :1] * step - 2 * sums[:, 2:]), axis=0)

    def subtract(self, rows: Rows, leaves: NDArray[np.uint8], values: Array) -> None:
        rows.rescale(leaves, np.ones_like(values), -values * self.problem.inverse)
