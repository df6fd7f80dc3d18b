"""One surrogate per fold, so that every simulated event is scored by one that never saw it."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.events.folds import FOLDS, fold_of
from refinable.events.hashed_folds import fold_of_features
from refinable.learn.progress import mean_history
from refinable.learn.samples import Array, Sample, positive_total, weight_array
from refinable.learn.surrogate import Surrogate, require
from refinable.learn.trees.learner import BoostedTrees
from refinable.storage import PathLike


class CrossFitted(Surrogate):
    """``members[k]`` scores fold k, and was trained on the other folds."""

    def __init__(self, members: Sequence[Surrogate]) -> None:
        first = members[0]
        super().__init__(first.terms, first.parameters, first.settings)
        self.members, self.folds = list(members), len(members)
        self.kind, self.task = first.kind, first.task
        self.features, self.feature_count = first.features, first.feature_count
        self.training_events = sum(each.training_events for each in members) // (self.folds - 1)
        self.arrays = {
            f"fold_{fold}.{name}": array
            for fold, member in enumerate(members)
            for name, array in member.arrays.items()
        }
        self.history = mean_history([member.history for member in members])
        shares = np.sum([each.feature_importances for each in members], axis=0)
        self.feature_importances = (shares / (shares.sum() or 1.0)).tolist()

    @property
    def trees_kept(self) -> int:
        """The most trees that a fold predicts with. Only trees have this attribute."""
        return max(member.trees_kept for member in self.members)  # type: ignore[attr-defined]

    def predict_by_fold(self, x: ArrayLike, folds: ArrayLike) -> NDArray[np.float64]:
        features, chosen = self._checked_features(x), np.asarray(folds)
        shares = [np.flatnonzero(chosen == fold) for fold in range(self.folds)]
        require(
            chosen.shape == (len(features),) == (sum(map(len, shares)),),
            f"Give one fold from 0 to {self.folds - 1} for each of the {len(features)} events.",
        )
        columns = np.empty((len(self.terms), len(features)))
        for member, rows in zip(self.members, shares, strict=True):
            if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
                place = slice(rows[0], rows[-1] + 1)
                columns[:, place] = member.predict(features[place]).T
            elif len(rows):
                columns[:, rows] = member.predict(features.take(rows, axis=0)).T
        return columns.T

    def predict_unseen(self, x: ArrayLike, ids: ArrayLike) -> NDArray[np.float64]:
        return self.predict_by_fold(x, fold_of(np.asarray(ids, np.uint64), self.folds))

    def _predict(self, x: Array) -> NDArray[np.float64]:
        return self.predict_by_fold(x, fold_of_features(x, self.folds))

    def _description(self) -> dict[str, Any]:
        folds = [member._description() for member in self.members]
        version = max(2, folds[0].get("format_version", 1))
        return super()._description() | {"format_version": version, "folds": folds}

    @classmethod
    def restore_as(
        cls, learner: type[Surrogate], description: dict[str, Any], arrays: dict[str, NDArray[Any]]
    ) -> Self:
        """Return what `save` stored, whose members are of the class ``learner``."""
        members = []
        for fold, own in enumerate(description["folds"]):
            prefix = f"fold_{fold}."
            named = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            members.append(learner.restore(own, named))
        require(len(members) >= 2, "It lists fewer than two folds.")
        return cls(members)


def cross_fit(
    learner: Any,
    reference: Sample,
    target: Any,
    *,
    folds: int = FOLDS,
    features: Sequence[str] | None = None,
    checkpoint: PathLike | None = None,
) -> CrossFitted:
    """Train a copy of ``learner`` for each fold, on the events of the other folds.

    ``reference`` and ``target`` are as for the learner's `fit`. An event's fold follows from its
    id, so its copies in other samples share it. The learner itself stays untrained.
    """
    require(folds >= 2, f"folds must be at least 2, not {folds}.")
    if isinstance(learner, BoostedTrees) and learner.is_adaptive:
        return CrossFitted(learner.fit_folds(reference, target, folds, features, checkpoint))
    members = []
    for fold in range(folds):
        member = copy.deepcopy(learner)
        data = _without_fold(reference, target, fold, folds)
        member.fit(*data, features=features, checkpoint=_checkpoint_of(checkpoint, fold))
        members.append(member)
    return CrossFitted(members)


def _without_fold(reference: Sample, target: Any, fold: int, folds: int) -> tuple[Sample, Any]:
    """Every sum of weights is kept, so the rates are those of all events."""

    def factor(weights: Array, kept: NDArray[np.bool_]) -> float:
        total = positive_total(weights, "a sample")
        return total / positive_total(weights[kept], f"a sample without its fold {fold}")

    def part(varied: Any) -> Any:
        if isinstance(varied, Sample):
            own = fold_of(varied.ids, folds) != fold
            return Sample(varied.x[own], varied.w[own] * factor(varied.w, own), varied.ids[own])
        weights = weight_array(varied, reference.w.shape, "A base point's weights")
        return weights[keep] * factor(weights, keep)

    keep = fold_of(reference.ids, folds) != fold
    if isinstance(target, Sample):
        return part(reference), part(target)
    if isinstance(target, Mapping):
        return part(reference), {point: part(varied) for point, varied in target.items()}
    require(len(target) == len(keep), f"Give coefficients for each of the {len(keep)} events.")
    return part(reference), np.asarray(target)[keep] * factor(reference.w, keep)


def _checkpoint_of(path: PathLike | None, fold: int) -> PathLike | None:
    """The first fold's is ``path``, and the others lie beside it."""
    if path is None or not fold:
        return path
    return Path(path).with_suffix(f".fold_{fold}{Path(path).suffix}")
