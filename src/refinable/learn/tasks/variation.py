"""A nuisance group: the log ratio as a polynomial, from weights or samples at base points."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from refinable.jit import pieces
from refinable.learn.samples import Array, Sample, checked_variations, weights_of
from refinable.learn.tasks.learner import Learner, Problem, Shapes
from refinable.polynomial import Term, design_matrix, least_squares_solver, polynomial_terms
from refinable.storage import PathLike


class VariationLearner(Learner):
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
        """Train on ``nominal`` and return this learner.

        ``variations`` maps each base point to weights for the nominal's events, or to a `Sample`.
        """
        return self._fit(self._problem(nominal, variations), features, checkpoint)

    def _problem(self, reference: Sample, target: Any) -> Problem:
        return Variations(self.terms, self.parameters, reference, target)


class Variations(Problem):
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
        self.samples = [nominal, *(each for each in self.varied if isinstance(each, Sample))]
        self.solver = least_squares_solver(terms, points)
        self.design = design_matrix(terms, points)
        self.totals = np.array([weights_of(each).sum(dtype=np.float64) for each in self.varied])
        self.inclusive = self.solver @ np.log(self.totals / nominal.total("the nominal sample"))

    def calibration(self, shapes: Shapes) -> dict[str, Array]:
        w = self.nominal.w
        parts = pieces(len(w), 1 << 17)
        rates = sum(w[part] @ np.exp(shapes(0, part) @ self.design.T) for part in parts)
        # Negative weights could undo a sum, but only under shapes that are mostly noise.
        if not np.all(np.greater(rates, 0)):
            return {"offset": self.inclusive}
        return {"offset": self.solver @ np.log(self.totals / rates)}
