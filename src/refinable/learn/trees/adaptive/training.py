"""The adaptive algorithm from start to end: the smooth stage, its trees, and trees alone.

1. A ridge regression on each feature, hinges of it, and products of two features. Each fold fits
   the penalties to the marginal likelihood of its own events, with the noise measured after adding
   up an event's shifted copies. The held-out folds may then scale a term down.
2. Trees on what is left, for each term. A tree that gains no more than chance takes a shorter step.
3. A term keeps the number of trees at which the loss of all held-out folds is lowest.
4. Trees alone, where trees found over a tenth of the gain. They are given up once they would lose
   even if each further doubling of their number gained as much as the last.

The folds share the rates, bins and knots, the cap on an event's pull, the fitted scatter, the Gram
matrix's weights, and each term's scale and number of trees. Nothing else leaks between them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, pieces
from refinable.learn.blas import one_blas_thread
from refinable.learn.progress import Arrays, Checkpoint, logger
from refinable.learn.tasks.learner import Shapes
from refinable.learn.trees.adaptive.basis import CHUNK, Basis
from refinable.learn.trees.adaptive.boosting import Boosting
from refinable.learn.trees.adaptive.folded import FoldedRows
from refinable.learn.trees.adaptive.losses import Floats, loss_of
from refinable.learn.trees.adaptive.model import Model
from refinable.learn.trees.adaptive.random_trees import HELD_OUT, TRAINING, Trees
from refinable.learn.trees.adaptive.smooth import SmoothFit, fit_smooth
from refinable.learn.trees.binning import bin_into, find_edges
from refinable.learn.trees.fields import FEATURE
from refinable.seeds import seed_from
from refinable.storage import PathLike

Array = NDArray[np.float64]

_ROUGH_SHARE = 0.1  # of all that a column gains, if it is due to trees


@dataclass(frozen=True)
class FoldResult:
    model: Model
    history: dict[str, list[float]]
    gains: Array
    """Per feature, the loss that it gained."""
    shapes: Shapes
    """What the model predicts for the events of all folds."""


def train_folds(
    problem: Any, folds: int, settings: Mapping[str, Any], checkpoint: PathLike | None
) -> tuple[Arrays, list[FoldResult]]:
    """Return the arrays that all folds share, and what each learned without its own events."""
    with one_blas_thread():
        rows = FoldedRows(problem.samples, folds)
        basis, edges = Basis.suited_to(rows.x), find_edges([rows.x])
        loss = loss_of(problem, rows, basis)
        fixed = {key: value for key, value in settings.items() if key != "n_trees"}
        saved = Checkpoint(checkpoint, [rows.buckets, fixed], [rows.x, *loss.data])
        if stored := saved.stored() or {}:
            logger.info("Resuming from %s", checkpoint)
        smooth = SmoothFit.of(stored) if stored else fit_smooth(rows, loss, basis)
        bins = np.empty((len(edges), len(rows)), dtype=np.uint8)
        bin_into(bins, rows.x, edges, None)
        starts = _scores(smooth.coefficients, basis, rows.x)
        runs = [Boosting("smooth", rows, loss, bins, smooth, settings)]

        def save(final: bool = False) -> None:
            saved.offer(lambda: vars(smooth) | runs[0].state() | runs[-1].state(), final)

        learnable = np.flatnonzero(smooth.noise.min(axis=0) > 0).tolist()
        scores = runs[0].run(starts, learnable, stored, save)
        chosen = runs * len(loss.to_terms)
        # Around a step the smooth stage rings, and trees do better without it than after it.
        if rough := [column for column in learnable if _is_rough(runs[0], column)]:
            starts[:, rough] = 0
            name = f"alone_{seed_from(*rough):x}"
            runs.append(Boosting(name, rows, loss, bins, smooth.without(rough), settings, runs[0]))
            alone = runs[1].run(starts, rough, stored, save)
            for column in rough:
                if runs[1].held_out_loss(column).min() < runs[0].held_out_loss(column).min():
                    chosen[column], scores[:, column] = runs[1], alone[:, column]
        if not stored or any(run.grown for run in runs):
            save(final=True)
    return vars(basis) | {"edges": edges}, [
        _result(chosen, fold, scores[fold]) for fold in range(folds)
    ]


def _scores(coefficients: Floats, basis: Basis, x: Floats) -> Floats:
    scores = np.empty((*coefficients.shape[:2], len(x)), dtype=np.float32)

    def piece(part: slice) -> None:
        found = coefficients.reshape(-1, coefficients.shape[2]) @ basis.expand(x[part])
        scores[..., part] = found.reshape(*scores.shape[:2], -1)

    in_threads(piece, pieces(len(x), CHUNK))
    return scores


def _is_rough(run: Boosting, column: int) -> bool:
    curve = run.held_out_loss(column)
    return bool(curve[0] - curve.min() > -_ROUGH_SHARE * curve.min() > 0)


def _result(chosen: list[Boosting], fold: int, scores: Floats) -> FoldResult:
    """Each column comes from its run in ``chosen``, with its best number of trees."""
    rows, features = chosen[0].rows, len(chosen[0].bins)
    changes = np.zeros((1 + max(run.trees[n].cuts.shape[1] for n, run in enumerate(chosen)), 2))
    kept, coefficients, gains = [], [], np.zeros(features)
    for column, run in enumerate(chosen):
        grown, smooth = run.trees[column].at(fold), run.smooth
        changes[0] -= smooth.gain[fold, column]
        changes[1 : 1 + len(grown.cuts)] += grown.changes
        count = run.held_out_loss(column).argmin()
        kept.append(trees := grown.at(slice(count)))
        coefficients.append(smooth.coefficients[fold, column])
        shares = np.bincount(trees.cuts[..., FEATURE].ravel(), trees.gains.ravel(), features)
        gained = max(-trees.changes[:, TRAINING].sum(), 0)
        gains += smooth.relevance[fold, column] + gained * shares / (shares.sum() or 1.0)
    trees = Trees.joined(kept)
    columns = np.repeat(np.arange(len(kept)), [len(each.cuts) for each in kept])
    model = Model(
        np.array(coefficients), chosen[0].loss.to_terms, trees.cuts, trees.values, columns
    )
    curves = np.cumsum(changes, axis=0) * rows.folds / len(rows)
    history = {
        "train": (curves[:, TRAINING] / (rows.folds - 1)).tolist(),
        "validation": curves[:, HELD_OUT].tolist(),
    }

    def shapes(sample: int, part: slice | NDArray[np.intp]) -> Array:
        return scores[:, rows.of_sample[sample][part]].T @ model.to_terms

    return FoldResult(model, history, gains, shapes)
