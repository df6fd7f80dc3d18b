"""Newton's method on many rows, at the price of their gradient alone."""

import numpy as np

from refinable.inference.minimiser.minimisers import Array, Indices
from refinable.model import Objective


class Borrowing:
    """An objective's value and gradient, with the Hessian of a cheap one that is like it.

    Each gradient corrects that Hessian along the step that led to it (the rank-one update).
    """

    def __init__(self, objective: Objective, guide: Objective) -> None:
        self.objective, self.guide = objective, guide
        self._correction: Array | float = 0.0
        self._last: tuple[Array, Array, Array] | None = None

    def derivatives(self, values: Array, free: Indices) -> tuple[float, Array, Array]:
        """Return what `Objective.derivatives` does."""
        value, gradient, _ = self.objective.derivatives(values, free, order=1)
        hessian = self.guide.derivatives(values, free)[2]
        if self._last:
            step, between = values[free] - self._last[0], (hessian + self._last[2]) / 2
            missed = gradient - self._last[1] - (between + self._correction) @ step
            if abs(missed @ step) > 0.01 * np.abs(missed * step).sum():
                self._correction = self._correction + np.outer(missed, missed) / (missed @ step)
        self._last = values[free], gradient, hessian
        return value, gradient, hessian + self._correction
