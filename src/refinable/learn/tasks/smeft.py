"""The SMEFT polynomial, from each event's own coefficients."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.learn import positivity
from refinable.learn.samples import Array, Sample
from refinable.learn.surrogate import require
from refinable.learn.tasks.coefficients import Coefficients
from refinable.learn.tasks.cross_terms import OwnTerms, whole_quadratic
from refinable.learn.tasks.learner import Learner, Problem
from refinable.polynomial import MANY_TERMS, polynomial_terms
from refinable.storage import PathLike

__all__ = ["Coefficients", "SmeftLearner"]


class SmeftLearner(Learner):
    task = "smeft"

    def __init__(self, parameters: Sequence[str], degree: int = 2, **settings: Any) -> None:
        require(degree in (1, 2), "The SMEFT polynomial has degree 1 or 2.")
        own = {"parameters": list(parameters), "degree": int(degree)}
        super().__init__(polynomial_terms(parameters, degree), parameters, own, **settings)

    def fit(
        self,
        sm: Sample,
        coefficients: ArrayLike,
        *,
        features: Sequence[str] | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        """Train on ``sm`` and return this learner.

        An event's weight at θ is its weight in ``sm`` plus Σ θ_A · coefficients[event, A].
        """
        return self._fit(self._problem(sm, coefficients), features, checkpoint)

    def _problem(self, reference: Sample, target: Any) -> Problem:
        # The other engines learn all terms together, at little more than the cost of a few.
        has_many = (
            self.is_adaptive and self.settings["degree"] == 2 and len(self.terms) > MANY_TERMS
        )
        return (OwnTerms if has_many else Coefficients)(self.terms, reference, target)

    def _predict(self, x: Array) -> NDArray[Any]:
        if "correlations" in self.arrays:
            return whole_quadratic(x, self._shapes(x), self.arrays)
        # The adaptive algorithm's shapes have no more digits than float32.
        precision = np.float32 if self.is_adaptive else np.float64
        return positivity.made_positive(self._shapes(x), self.arrays, precision)
