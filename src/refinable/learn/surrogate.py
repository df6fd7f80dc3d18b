"""What every surrogate offers, whatever learned it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.errors import RefinableError
from refinable.learn.samples import Array, feature_array, point_values
from refinable.polynomial import Term, design_matrix, term_name
from refinable.storage import PathLike, write_arrays

STORED_KIND = "surrogate"
LOG_RATIO: list[Term] = [("ratio",)]


class Surrogate(ABC):
    """Coefficient functions of the features, one for each term of a polynomial.

    A subclass sets `kind`, passes its keyword arguments to this constructor, fills `arrays` in
    `fit`, and predicts from `arrays` alone. Saving and loading then need nothing more.
    """

    kind: str
    task: str
    """``variation`` and ``ratio`` give the terms of the log ratio, ``smeft`` those of ratio − 1."""
    folds = 1
    """How many functions share out the events: more than one after `cross_fit`."""

    def __init__(self, terms: Sequence[Term], parameters: Sequence[str], settings: dict[str, Any]):
        self.terms = list(terms)
        self.parameters = list(parameters)
        self.settings = settings
        self.features: list[str] | None = None
        self.feature_count = 0
        self.training_events = 0
        self.arrays: dict[str, NDArray[Any]] = {}
        self.history: dict[str, list[float]] = {}
        """The `train` and `validation` loss after each step, relative to a flat surrogate."""
        self.feature_importances: list[float] = []

    @property
    def is_adaptive(self) -> bool:
        """Whether it is trees that regularise themselves. The paper's do as they are told."""
        return self.kind == "trees" and "algorithm" in self.settings

    @abstractmethod
    def _predict(self, x: Array) -> NDArray[np.float64]: ...

    def predict(self, x: ArrayLike) -> NDArray[np.float64]:
        """Return the coefficient functions as (events, terms), for (events, features) ``x``."""
        return self._predict(self._checked_features(x))

    def predict_by_fold(self, x: ArrayLike, folds: ArrayLike) -> NDArray[np.float64]:
        """Return `predict`, with each event scored by the fold that ``folds`` names for it."""
        return self.predict(x)

    def predict_unseen(self, x: ArrayLike, ids: ArrayLike) -> NDArray[np.float64]:
        """Return `predict`, with each simulated event scored by the fold that left out its id."""
        return self.predict(x)

    def ratio(self, x: ArrayLike, point: Any = 1.0) -> NDArray[np.float64]:
        """Return each event's ratio to the reference at ``point``: numbers, or a mapping."""
        polynomial = self._polynomial(x, point)
        return 1 + polynomial if self.task == "smeft" else np.exp(polynomial)

    def log_ratio(self, x: ArrayLike, point: Any = 1.0) -> NDArray[np.float64]:
        """Return the logarithm of `ratio`."""
        polynomial = self._polynomial(x, point)
        return np.log1p(polynomial) if self.task == "smeft" else polynomial

    def save(self, path: PathLike) -> None:
        """Store the trained surrogate at ``path``, for `refinable.load`."""
        self._require_fit()
        write_arrays(path, STORED_KIND, self._description(), self.arrays)

    @classmethod
    def restore(cls, description: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> Self:
        """Return the surrogate whose ``description`` and ``arrays`` `save` stored."""
        surrogate = cls(**description["settings"])
        surrogate.arrays = arrays
        for name in _LEARNED:
            setattr(surrogate, name, description[name])
        return surrogate

    def _description(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "task": self.task,
            "settings": self.settings,
            "terms": list(map(term_name, self.terms)),
            **{name: getattr(self, name) for name in _LEARNED},
        }

    def _checked_features(self, x: ArrayLike) -> Array:
        self._require_fit()
        features = feature_array(x)
        if features.shape[1] != self.feature_count:
            raise RefinableError(
                f"The surrogate takes {self.feature_count} features, not {features.shape[1]}."
            )
        return features

    def _name_features(self, x: Array, features: Sequence[str] | None) -> None:
        if features is not None and len(features) != x.shape[1]:
            raise RefinableError(f"{len(features)} names were given for {x.shape[1]} features.")
        self.features = None if features is None else list(features)
        self.feature_count = x.shape[1]

    def _polynomial(self, x: ArrayLike, point: Any) -> NDArray[np.float64]:
        named = dict(zip(self.parameters, point_values(point, self.parameters), strict=True))
        return self.predict(x) @ design_matrix(self.terms, [named])[0]

    def _require_fit(self) -> None:
        if not self.feature_count or not (self.arrays or self.kind == "formula"):
            raise RefinableError(f"This {type(self).__name__} is not trained yet. Call fit first.")


_LEARNED = ("features", "feature_count", "training_events", "history", "feature_importances")


def require(condition: bool, problem: str) -> None:
    """Raise a RefinableError that says ``problem`` unless ``condition`` holds."""
    if not condition:
        raise RefinableError(problem)
