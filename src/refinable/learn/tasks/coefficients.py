"""The SMEFT polynomials of the events that a surrogate learns from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from refinable.jit import pieces
from refinable.learn import positivity
from refinable.learn.samples import Array, Sample, weight_array
from refinable.learn.tasks.learner import Problem, Shapes
from refinable.polynomial import Term


class Coefficients(Problem):
    """The events' polynomials, with each term's inclusive value and its scatter about that."""

    def __init__(self, terms: Sequence[Term], sm: Sample, coefficients: ArrayLike) -> None:
        self.sm, self.samples = sm, [sm]
        self.linear_terms = sum(len(term) == 1 for term in terms)
        self.values = weight_array(coefficients, (len(sm.w), len(terms)), "The coefficients")
        self.inclusive = self.values.sum(axis=0, dtype=np.float64) / sm.total("the SM sample")
        self.unit = 1 / np.abs(sm.w).mean(dtype=np.float64)
        parts = pieces(len(sm.w), 1 << 14)
        scatter = np.sqrt(sum(np.sum(self.residuals(p) ** 2, axis=0) for p in parts) / len(sm.w))
        # A term that is constant but for rounding has nothing to learn, and no say in the cuts.
        self.scatter = np.where(scatter > 1e-6 * np.abs(self.inclusive), scatter, 0.0)
        self.inverse = np.divide(1, scatter, out=np.zeros(len(terms)), where=self.scatter > 0)

    def residuals(self, index: Any) -> Array:
        """Return the coefficients of the events at ``index``, less the inclusive ones."""
        return self.unit * (self.values[index] - np.outer(self.sm.w[index], self.inclusive))

    def calibration(self, shapes: Shapes) -> dict[str, Array]:
        """Return the offset that gives ``shapes`` the rates, and what keeps them positive."""
        w = self.sm.w / self.sm.total("the SM sample")
        count = self.linear_terms
        mean, second = np.zeros(len(self.inclusive)), np.zeros((count, count))
        for part in pieces(len(w), 1 << 16):
            columns = shapes(0, part)
            mean += w[part] @ columns
            second += (columns[:, :count].T * w[part]) @ columns[:, :count]
        offset = self.inclusive - mean
        if len(offset) == count:
            return {"offset": offset}
        linear = self.inclusive[:count]
        second += np.outer(linear, linear) - np.outer(mean[:count], mean[:count])
        step = len(w) // positivity.CALIBRATION_EVENTS + 1
        glimpse = shapes(0, slice(None, None, step)) + offset
        return {"offset": offset} | positivity.calibrate(glimpse, w[::step], self.inclusive, second)
