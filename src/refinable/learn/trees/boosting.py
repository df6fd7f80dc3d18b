"""The paper's boosting loop (algorithm 1), for the BPT, the BIT and the classifier."""

from abc import ABC, abstractmethod
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.learn.progress import Arrays, Checkpoint, logger, steps
from refinable.learn.samples import Sample, in_validation
from refinable.learn.stopping import shape_is_real
from refinable.learn.surrogate import require
from refinable.learn.trees import oblique
from refinable.learn.trees.binning import binned, find_edges
from refinable.learn.trees.fields import RESIDUALS, WEIGHT
from refinable.learn.trees.forest import Forest, leaves_of, sum_of_leaves
from refinable.learn.trees.growing import Grower
from refinable.learn.trees.rows import Rows
from refinable.storage import PathLike

Array = NDArray[np.float64]

_PATIENCE = 4.0  # trees without improvement, times the learning rate


class Target(ABC):
    """What is being learned: how events become residuals, and leaves take them away."""

    samples: list[Sample]
    to_terms: Array
    """(residuals, terms): how the terms change the residuals."""
    basis: Array = np.empty((0, 0))
    """For the cross-entropy, an orthonormal basis of `to_terms`; empty for least squares."""
    separable = False
    """Whether each term has a loss of its own, and can stop on its own."""

    @abstractmethod
    def fill(self, lanes: NDArray[np.float32], sample: int, index: Any) -> None:
        """Write the ``lanes`` of one sample's events at ``index``, less the inclusive rates."""

    @abstractmethod
    def leaf_values(self, sums: Array) -> Array:
        """Return the best (leaves, terms) values for the (leaves, lanes) ``sums``."""

    @abstractmethod
    def loss_change(self, sums: Array, values: Array) -> Array:
        """Return what each part of the loss changes by if leaves with ``sums`` get ``values``."""

    @abstractmethod
    def subtract(self, rows: Rows, leaves: NDArray[np.uint8], values: Array) -> Array | None:
        """Take a tree off the residuals. Return the loss's change if sums cannot give it."""


def predict(arrays: Arrays, x: Any) -> Array:
    """Return the (events, terms) sum of the trees in ``arrays`` for the features ``x``."""
    forest, edges, centres = Forest.of(arrays), arrays["edges"], arrays.get("centres")
    return sum_of_leaves(forest, centres, len(x), lambda part: binned(x[part], edges))


def train(
    task: str, target: Target, settings: dict[str, Any], checkpoint: PathLike | None
) -> tuple[Arrays, dict[str, list[float]], Array]:
    """Boost, and return the forest's arrays, the loss curves and each feature's gain."""
    samples = target.samples
    edges = find_edges([sample.x for sample in samples])
    held = (
        [in_validation(s, settings["seed"]) for s in samples] if settings["early_stopping"] else []
    )
    shape = edges, RESIDUALS + len(target.to_terms), target.fill
    run = _Run(target, Rows(samples, [~mask for mask in held], *shape), edges, settings)
    if held:
        run.validation = Rows(samples, held, *shape)
        ids = np.concatenate([s.ids[mask] for s, mask in zip(samples, held, strict=True)])
        start = run.validation.lanes.copy()
    fixed = {key: value for key, value in settings.items() if key != "n_trees"}
    data = (edges, target.to_terms, run.train.bins, run.train.lanes)
    forest = run.boost(Checkpoint(checkpoint, [task, fixed], data))
    history = {"train": _curve(forest.loss_change, len(run.train))}
    if run.validation is not None:
        history["validation"] = _curve(np.array(run.validation_changes), len(ids))
        forest = run.pruned(forest, start, ids)
    arrays = forest.arrays() | {"edges": edges}
    if run.centres is not None:
        arrays["centres"] = run.centres
    logger.info("kept %d of %d trees", len(forest), len(history["train"]))
    return arrays, history, forest.importance.sum(axis=0)


def _curve(changes: Array, rows: int) -> list[float]:
    return (np.cumsum(changes.sum(axis=1)) / max(rows, 1)).tolist()


class _Run:
    """One training. Its whole state follows from the trees so far, so they are the checkpoint."""

    def __init__(
        self, target: Target, train: Rows, edges: NDArray[np.float32], settings: dict[str, Any]
    ) -> None:
        require(len(train) > 0, "No event is left to train on. Give more events.")
        self.target, self.train, self.settings = target, train, settings
        self.validation: Rows | None = None
        self.validation_changes: list[Array] = []
        self.grower = Grower(train, settings["max_depth"], settings["min_leaf"], target.basis)
        is_oblique = settings["splits"] == "oblique"
        self.centres = oblique.bin_centres(edges, train.bins) if is_oblique else None

    def boost(self, checkpoint: Checkpoint) -> Forest:
        """Return the trees of ``checkpoint`` and as many new ones as the settings ask for."""
        stored = checkpoint.stored()
        earlier = Forest.of(stored) if stored else None
        known = len(earlier) if earlier else 0
        if known:
            logger.info("Resuming from %d trees in %s", known, checkpoint.path)
        trees: list[Forest] = []
        for number in steps(0, self.settings["n_trees"], "tree"):
            tree = earlier[number : number + 1] if earlier and number < known else self._grow()
            trees.append(self._apply(tree))
            if number >= known:
                checkpoint.offer(lambda: Forest.joined(trees).arrays())
            if self.validation is not None and self._exhausted():
                break
        forest = Forest.joined(trees)
        if len(forest) > known:
            checkpoint.offer(forest.arrays, final=True)
        return forest

    def _grow(self) -> Forest:
        cuts, sums, importance = self.grower.grow()
        planes = np.empty((0, 0), dtype=np.float32)
        if self.centres is not None:
            planes, sums = oblique.optimise(
                cuts, self.train, self.centres, self.target.basis, self.settings["min_leaf"]
            )
        values = (self.settings["learning_rate"] * self.target.leaf_values(sums)).astype(np.float32)
        change = self.target.loss_change(sums, values.astype(np.float64))
        return Forest(cuts[None], planes[None], values[None], importance[None], change[None])

    def _apply(self, tree: Forest) -> Forest:
        values = tree.values[0].astype(np.float64)
        if self.validation is not None:
            leaves = leaves_of(tree, 0, self.validation.bins, self.centres)
            change = self.target.loss_change(self.validation.leaf_sums(leaves, len(values)), values)
            exact = self.target.subtract(self.validation, leaves, values)
            self.validation_changes.append(change if exact is None else exact)
        leaves = leaves_of(tree, 0, self.train.bins, self.centres)
        exact = self.target.subtract(self.train, leaves, values)
        return tree if exact is None else replace(tree, loss_change=exact[None])

    def _best_counts(self) -> NDArray[np.intp]:
        """For each part of the loss, the number of trees at which it is lowest."""
        changes = np.array(self.validation_changes)
        return np.cumsum(np.vstack([np.zeros_like(changes[0]), changes]), axis=0).argmin(axis=0)

    def _exhausted(self) -> bool:
        patience = ceil(_PATIENCE / self.settings["learning_rate"])
        return len(self.validation_changes) - self._best_counts().max() >= patience

    def pruned(self, forest: Forest, start: NDArray[np.float32], ids: NDArray[np.uint64]) -> Forest:
        """Return each part's best number of trees, or none if its shape could be chance."""
        assert self.validation is not None
        bins = self.validation.bins

        def truncated(counts: NDArray[np.intp]) -> Forest:
            kept = forest[: counts.max()]
            active = np.arange(len(kept))[:, None, None] < counts
            return replace(kept, values=np.where(active, kept.values, np.float32(0)))

        counts = self._best_counts()
        shapes = sum_of_leaves(
            truncated(counts), self.centres, len(ids), lambda part: bins[:, part]
        )
        residuals = start[:, RESIDUALS:] @ self.target.to_terms
        return truncated(
            counts * shape_is_real(shapes, start[:, WEIGHT], residuals, ids, self.target.separable)
        )
