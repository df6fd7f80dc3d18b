"""What every training does before and after the engine runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable.learn.samples import Array, Sample
from refinable.learn.surrogate import Surrogate
from refinable.polynomial import Term
from refinable.storage import PathLike

Shapes = Callable[[int, slice | NDArray[np.intp]], NDArray[Any]]
"""The (events, terms) for some events of one of a problem's samples, before the rates are set."""


class Problem(ABC):
    """The checked events of one training."""

    samples: list[Sample]
    """The reference first, then every sample with events of its own."""

    @abstractmethod
    def calibration(self, shapes: Shapes) -> dict[str, Array]:
        """Return the arrays, `offset` among them, that give ``shapes`` the simulation's rates."""

    def calibration_without(self, fold: int, folds: int, shapes: Shapes) -> dict[str, Array]:
        """Return those of one fold's surrogate, which has the rates of all events."""
        return self.calibration(shapes)


class Learner(Surrogate):
    """A task gives the polynomial, `fit` and `_problem`; an engine gives the other methods."""

    def __init__(
        self, terms: Sequence[Term], parameters: Sequence[str], own: dict[str, Any], **settings: Any
    ) -> None:
        super().__init__(terms, parameters, own | self._checked(**settings))

    @abstractmethod
    def _problem(self, reference: Sample, target: Any) -> Problem:
        """Check the two arguments of `fit`."""

    @abstractmethod
    def _checked(self) -> dict[str, Any]:
        """Take the engine's keywords, and return them complete and ready for JSON."""

    @abstractmethod
    def _learn(self, problem: Any, checkpoint: PathLike | None) -> None:
        """Fill `arrays`, with an `offset` of zero, and `history` and `feature_importances`."""

    @abstractmethod
    def _shapes(self, x: Array) -> NDArray[Any]: ...

    def _predict(self, x: Array) -> NDArray[Any]:
        return self._shapes(x)

    def _fit(
        self, problem: Problem, features: Sequence[str] | None, checkpoint: PathLike | None
    ) -> Self:
        self.arrays = {}
        self._name_features(problem.samples[0].x, features)
        self.training_events = len(problem.samples[0].w)
        self._learn(problem, checkpoint)
        self.arrays |= problem.calibration(lambda n, part: self._shapes(problem.samples[n].x[part]))
        return self
