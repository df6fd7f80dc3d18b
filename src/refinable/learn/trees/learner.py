"""The settings that the BPT, the BIT and the classifier share, and their choice of algorithm."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from refinable.errors import RefinableWarning
from refinable.events.folds import FOLDS, fold_of
from refinable.learn.progress import Arrays, mean_history
from refinable.learn.samples import Array, Sample
from refinable.learn.surrogate import require
from refinable.learn.tasks.learner import Learner
from refinable.learn.trees import boosting
from refinable.learn.trees.adaptive import prediction
from refinable.learn.trees.adaptive.model import Model
from refinable.learn.trees.adaptive.training import train_folds
from refinable.learn.trees.forest import MAX_DEPTH
from refinable.storage import PathLike


class BoostedTrees(Learner):
    kind = "trees"

    def _checked(
        self,
        *,
        algorithm: str = "paper",
        n_trees: int = 300,
        learning_rate: float = 0.2,
        max_depth: int = 4,
        min_leaf: int = 50,
        early_stopping: bool | None = None,
        splits: str = "axis",
        seed: int = 0,
    ) -> dict[str, Any]:
        require(n_trees >= 1 and min_leaf >= 1, "n_trees and min_leaf must be at least 1.")
        require(0 < learning_rate <= 1, "learning_rate must be above 0 and at most 1.")
        require(1 <= max_depth <= MAX_DEPTH, f"max_depth must be from 1 to {MAX_DEPTH}.")
        require(splits in ("axis", "oblique"), "splits must be axis or oblique.")
        require(algorithm in ("adaptive", "paper"), "algorithm must be adaptive or paper.")
        adaptive = algorithm == "adaptive"
        stops = adaptive if early_stopping is None else bool(early_stopping)
        require(
            not adaptive or (stops and splits == "axis"),
            "Oblique splits and training without early stopping need algorithm: paper.",
        )
        # The paper's is not named, so that its files and checkpoints stay of format 1.
        return ({"algorithm": algorithm} if adaptive else {}) | {
            "n_trees": int(n_trees),
            "learning_rate": float(learning_rate),
            "max_depth": int(max_depth),
            "min_leaf": int(min_leaf),
            "early_stopping": stops,
            "splits": splits,
            "seed": int(seed),
        }

    @abstractmethod
    def _target(self, problem: Any) -> boosting.Target: ...

    @property
    def trees_kept(self) -> int:
        """The number of trees that predict."""
        return len(self.arrays["cuts"])

    def fit_folds(
        self,
        reference: Sample,
        target: Any,
        folds: int,
        features: Sequence[str] | None,
        checkpoint: PathLike | None,
    ) -> list[Self]:
        """Return the adaptive algorithm's surrogate for each fold, with the rates of all events."""
        problem = self._problem(reference, target)
        _warn_if_few_events_dominate(reference)
        shared, results = train_folds(problem, folds, self.settings, checkpoint)
        members = [copy.copy(self) for _ in results]
        sizes = np.bincount(fold_of(reference.ids, folds), minlength=folds)
        for fold, (member, result, size) in enumerate(zip(members, results, sizes, strict=True)):
            member._name_features(reference.x, features)
            member._keep(shared | vars(result.model), result.history, result.gains)
            member.arrays |= problem.calibration_without(fold, folds, result.shapes)
            member.training_events = len(reference.w) - int(size)
        return members

    def _learn(self, problem: Any, checkpoint: PathLike | None) -> None:
        _warn_if_few_events_dominate(problem.samples[0])
        if not self.is_adaptive:
            self._keep(*boosting.train(self.task, self._target(problem), self.settings, checkpoint))
            return
        shared, results = train_folds(problem, FOLDS, self.settings, checkpoint)
        model = Model.mean_of([result.model for result in results])
        history = mean_history([result.history for result in results])
        self._keep(shared | vars(model), history, np.sum([r.gains for r in results], axis=0))

    def _keep(self, arrays: Arrays, history: dict[str, list[float]], gains: Array) -> None:
        learned = arrays["to_terms"].shape[1] if self.is_adaptive else len(self.terms)
        self.arrays, self.history = arrays | {"offset": np.zeros(learned)}, history
        self.feature_importances = (gains / (gains.sum() or 1.0)).tolist()

    def _shapes(self, x: Array) -> Array:
        if self.is_adaptive:
            return prediction.predict(self.arrays, x)
        shapes = boosting.predict(self.arrays, x)
        shapes += self.arrays["offset"]
        return shapes

    def _description(self) -> dict[str, Any]:
        version = {"format_version": 4 if "correlations" in self.arrays else 2}
        return super()._description() | (version if self.is_adaptive else {})


def _warn_if_few_events_dominate(sample: Sample) -> None:
    if (effective := sample.effective_events) < 0.01 * np.count_nonzero(sample.w):
        warnings.warn(
            f"The {len(sample.w)} training events count as only {effective:.0f}, because a few "
            "weights are very large or they cancel. Little shape can be learned: look for "
            "outliers.",
            RefinableWarning,
            stacklevel=5,
        )
