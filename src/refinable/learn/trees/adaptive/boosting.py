"""Boost all folds side by side, so that their held-out rows decide together when to stop."""

from collections.abc import Callable, Iterator, Mapping
from math import ceil, log2
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, in_turns, pieces, spans
from refinable.learn.progress import Arrays, steps
from refinable.learn.trees.adaptive.folded import FoldedRows
from refinable.learn.trees.adaptive.losses import Floats, RowLoss
from refinable.learn.trees.adaptive.random_trees import (
    HELD_OUT,
    Column,
    Draws,
    Rules,
    Trees,
    boost,
    take_back,
)
from refinable.learn.trees.adaptive.smooth import SmoothFit
from refinable.learn.trees.binning import Bins

Array = NDArray[np.float64]

_FEATURE_SHARE, _FEWEST_FEATURES = 0.4, 4
_SMALLEST_WINDOW, _LARGEST_WINDOW = 10_000, 150_000  # events; between them, half of all
_PATIENCE = 4.0  # trees without improvement, times the learning rate
_IMPROVEMENT = 2e-3  # of all that a column has gained
_ROUND = 8  # trees for each column, between two looks at the loss
_FAINT, _CHANCE = 0.4, 2.0  # gains, in units of the noise
_SPAN = 8192


class Boosting:
    """Each column has trees of its own. Their cuts are the checkpoint: all else follows."""

    def __init__(
        self,
        name: str,
        rows: FoldedRows,
        loss: RowLoss,
        bins: Bins,
        smooth: SmoothFit,
        settings: Mapping[str, Any],
        rival: "Boosting | None" = None,
    ) -> None:
        """A column is given up once it cannot reach the loss that it has in ``rival``."""
        self.name, self.rows, self.loss, self.bins = name, rows, loss, bins
        self.smooth, self.settings, self._rival = smooth, settings, rival
        self.trees = [self._empty(0) for _ in loss.to_terms]
        """Per column, with the folds as every array's first axis."""
        self.grown = False
        """Whether any tree was missing from the checkpoint."""
        self._noise, self._tails = np.zeros((2, *smooth.noise.shape))
        self._excess = np.zeros(smooth.noise.shape, dtype=np.float32)
        min_leaf = float(settings["min_leaf"] * loss.copies)
        events = max(len(rows) // loss.copies // 2, _SMALLEST_WINDOW)
        window = min(events, _LARGEST_WINDOW) * loss.copies
        self._rules = Rules(settings["learning_rate"], min_leaf, window, loss.largest_step)

    def run(
        self, starts: Floats, active: list[int], stored: Arrays, save: Callable[[], None]
    ) -> Floats:
        """Boost the ``active`` columns from the (folds, columns, rows) scores ``starts``.

        Trees come from ``stored`` as far as it has them, and ``save`` is called after new ones.
        Returns the scores with each column's best number of trees.
        """
        scores = starts.copy()
        for tree in steps(0, self.settings["n_trees"], "tree"):
            if not active:
                break
            if tree % _ROUND == 0:
                self._round(starts, scores, tree, active, stored)
                active = [c for c in active if not (self._exhausted(c) or self._is_beaten(c))]
                if self.grown:
                    save()

        def to_the_best(fold: int) -> None:
            for column, trees in enumerate(self.trees):
                last = trees.at(fold).at(slice(self.held_out_loss(column).argmin(), None))
                take_back(last, self.bins, starts[fold, column], scores[fold, column])

        in_threads(to_the_best, range(self.rows.folds))
        return scores

    def held_out_loss(self, column: int) -> Array:
        """Return a column's loss on all folds' held-out rows, after 0, 1, 2, ... trees.

        To use any tree costs a little more than trees gain by chance.
        """
        curve = self._curve(column)
        curve[1:] += _CHANCE * self._noise[:, column].mean()
        return curve

    def state(self) -> Arrays:
        """Return the arrays from which `run` resumes."""
        return {
            self._key(field, column): getattr(trees, field)
            for column, trees in enumerate(self.trees)
            for field in ("cuts", "gains")
        }

    def _curve(self, column: int) -> Array:
        changes = self.trees[column].changes[..., HELD_OUT].sum(axis=0)
        return np.r_[0, np.cumsum(changes)] - self.smooth.gain[:, column, HELD_OUT].sum()

    def _key(self, field: str, column: int) -> str:
        return f"{self.name}.{column}.{field}"

    def _empty(self, count: int) -> Trees:
        shape, nodes = (self.rows.folds, count), 2 ** self.settings["max_depth"] - 1
        return Trees(
            np.zeros((*shape, nodes, 3), dtype=np.int32),
            np.zeros((*shape, nodes), dtype=np.float32),
            np.zeros((*shape, nodes + 1, 2), dtype=np.float32),
            np.zeros((*shape, 2)),
        )

    def _round(
        self, starts: Floats, scores: Floats, first: int, active: list[int], stored: Arrays
    ) -> None:
        count = min(_ROUND, self.settings["n_trees"] - first)
        new, known = {column: self._empty(count) for column in active}, dict.fromkeys(active, 0)
        for column in (column for column in active if self._key("cuts", column) in stored):
            for field in ("cuts", "gains"):
                found = stored[self._key(field, column)][:, first : first + count]
                known[column] = found.shape[1]
                getattr(new[column], field)[:, : known[column]] = found
        self.grown |= min(known.values()) < count

        def grow(fold: int) -> Iterator[None]:
            pulls, curvature = self._derivatives(scores[fold], active)
            held_out = self.rows.held_out(fold)
            rng = np.random.default_rng([self.settings["seed"] % 2**63, fold, first])
            for column, pull in zip(active, pulls, strict=True):
                start, draws = starts[fold, column], self._draws(rng)
                noise = self._prepare(fold, column, pull, curvature, start, first)
                rows = Column(pull, curvature, start, scores[fold, column], *held_out, noise)
                # Threads change folds at a yield, so a lone column's trees come in two parts.
                for begin, end in spans(count, _ROUND if len(active) > 1 else _ROUND // 2):
                    trees = new[column].at(fold).at(slice(begin, end))
                    replayed = min(max(known[column] - begin, 0), end - begin)
                    own = Draws._make(each[begin:end] for each in draws)
                    boost(trees, replayed, self.bins, rows, own, self._rules)
                    yield

        in_turns(map(grow, range(self.rows.folds)))
        for column in active:
            self.trees[column] = Trees.joined([self.trees[column], new[column]], axis=1)

    def _prepare(
        self, fold: int, column: int, pull: Floats, curvature: Floats, start: Floats, first: int
    ) -> float:
        """Make ``pull`` what trees see, and return its noise.

        A cut parts an event from its shifted copies, so rows count as independent. Tails that the
        smooth stage found noisier than that raise the noise.
        """
        begin, end = self.rows.held_out(fold)
        trains, along = (slice(begin), slice(end, None)), curvature * start

        def dot(one: Floats, other: Floats) -> float:
            return sum(float(one[part] @ other[part]) for part in trains)

        weight = sum(float(curvature[part].sum()) for part in trains)
        noise = dot(pull, pull) / max(weight, 1e-30) + 1e-30
        if not first:
            self._noise[fold, column] = max(noise, self.smooth.noise[fold, column])
            self._tails[fold, column] = self._noise[fold, column] / noise
            if (size := dot(along, start)) > 0:
                self._excess[fold, column] = dot(pull, start) / size
        # A shrunk score leaves a pull along itself, by which the slopes would unshrink it.
        along *= self._excess[fold, column]
        for part in trains:
            pull[part] -= along[part]
        return noise * float(self._tails[fold, column])

    def _derivatives(self, scores: Floats, active: list[int]) -> tuple[Floats, Floats]:
        pulls, curvature = np.empty_like(scores[: len(active)]), np.empty_like(scores[0])
        for part in pieces(len(curvature), _SPAN):
            pulls[:, part], curvature[part] = self.loss.derivatives(scores[:, part], part, active)
        return pulls, curvature

    def _draws(self, rng: np.random.Generator) -> Draws:
        features = len(self.bins)
        tried = max(ceil(_FEATURE_SHARE * features), min(features, _FEWEST_FEATURES))
        order = rng.random((_ROUND, features)).argsort(axis=1)[:, :tried].copy()
        nodes = 2 ** self.settings["max_depth"] - 1
        return Draws(order, rng.random(_ROUND), rng.random((_ROUND, nodes, tried)))

    def _exhausted(self, column: int) -> bool:
        """Patience grows with the trees, so that a column with nothing to add ends early."""
        curve = self._curve(column)
        patience = min(ceil(_PATIENCE / self.settings["learning_rate"]), _ROUND + len(curve) // 10)
        least = max(_IMPROVEMENT * abs(curve.min()), _FAINT * self._noise[:, column].mean())
        return bool(curve[: max(len(curve) - patience, 1)].min() - curve.min() <= least)

    def _is_beaten(self, column: int) -> bool:
        """After the first trees, each doubling of their number gains less than the one before."""
        if not self._rival:
            return False
        curve = self.held_out_loss(column)
        if (grown := len(curve) - 1) < _PATIENCE / self._rules.rate:
            return False
        doubling = curve[: grown // 2 + 1].min() - curve.min()
        at_best = curve.min() - doubling * log2(self.settings["n_trees"] / grown)
        return bool(at_best > self._rival.held_out_loss(column).min())
