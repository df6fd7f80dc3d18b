"""The smooth stage: Newton steps for all folds and columns at once, with one Gram matrix."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotri

from refinable.jit import in_threads, spans
from refinable.learn.trees.adaptive.basis import CHUNK, Basis
from refinable.learn.trees.adaptive.folded import FoldedRows
from refinable.learn.trees.adaptive.losses import RowLoss
from refinable.learn.trees.adaptive.shrinkage import Posterior, Shrinkage

Array = NDArray[np.float64]

_MOST_STEPS = 8
_ROUNDING = 2e-5  # of the Gram matrix, which is summed in single precision
_STALE_CURVATURE = 0.1
_STALE_NOISE = 0.6
_CONVERGED = 1e-4


@dataclass(frozen=True)
class SmoothFit:
    """Every array starts with (folds, columns)."""

    coefficients: NDArray[np.float32]
    """Per function of the basis."""
    noise: Array
    """The variance of a sum of pulls, over its curvature. A gain of this size is chance."""
    gain: Array
    """How far the loss fell, on the training rows and on the held-out ones."""
    relevance: Array
    """Per feature, its part of the gain."""

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> Self:
        """Return the fit whose fields are among the stored ``arrays``."""
        return cls(*(arrays[field.name] for field in fields(cls)))

    def without(self, columns: list[int]) -> Self:
        """Return this fit with ``columns`` left flat."""
        fit = copy.deepcopy(self)
        for array in (fit.coefficients, fit.gain, fit.relevance):
            array[:, columns] = 0
        return fit


def fit_smooth(rows: FoldedRows, loss: RowLoss, basis: Basis) -> SmoothFit:
    """Return each fold's regression of the columns on ``basis``, made without its own rows."""
    shrinkage = Shrinkage(basis)
    folds = [_Fold(fold, rows, len(loss.to_terms), shrinkage) for fold in range(rows.folds)]
    sums = _Sums(rows, loss, basis)
    for step in range(_MOST_STEPS + 1):
        renewed = sums.take(np.array([fold.coefficients for fold in folds], dtype=np.float32))
        moved = in_threads(lambda fold, n=step, r=renewed: fold.step(sums, r, n), folds)  # type: ignore[misc]
        if not any(moved):
            break
    flat, pull, gain, relevance = map(
        np.array, zip(*(fold.outcome() for fold in folds), strict=True)
    )
    noise = np.array([fold.noise for fold in folds])
    # Outliers can mislead the marginal likelihood, so held-out rows may scale a column down.
    # It keeps the benefit of their error, up to as much again as they confirm.
    start, left = flat.sum(axis=0), pull.sum(axis=0)
    curvature = np.maximum(start - left, 1e-300)
    doubt = np.minimum(np.sqrt(noise.mean(axis=0) * curvature), start)
    kept = np.clip(start + doubt, 0, curvature) / curvature
    held_out = kept * (flat - kept * (flat - pull) / 2)
    return SmoothFit(
        (np.array([fold.coefficients for fold in folds]) * kept[:, None]).astype(np.float32),
        noise,
        np.stack([gain * kept * (2 - kept), held_out], axis=-1),
        relevance * kept[:, None],
    )


class _Sums:
    """One pass over the rows gives each bucket's pulls on the functions."""

    def __init__(self, rows: FoldedRows, loss: RowLoss, basis: Basis) -> None:
        self.rows, self.loss, self.basis = rows, loss, basis
        self.curvature, self.in_gram = np.zeros((2, len(rows)), dtype=np.float32)
        self.pulls = np.empty(0)
        """(buckets, folds, columns, functions)"""
        self.grams = np.empty(0)
        """(buckets, functions, functions)"""

    def take(self, coefficients: NDArray[np.float32]) -> bool:
        """Sum the pulls at ``coefficients``, and return whether the Gram matrices were renewed."""
        first = not self.grams.size
        self._pass(coefficients, with_gram=first)
        changed = np.abs(self.curvature - self.in_gram).sum(dtype=np.float64)
        if stale := changed > _STALE_CURVATURE * np.abs(self.curvature).sum(dtype=np.float64):
            self._pass(coefficients, with_gram=True)
        return bool(first or stale)

    def _pass(self, coefficients: NDArray[np.float32], with_gram: bool) -> None:
        folds, columns, size = coefficients.shape
        # At the start all folds agree.
        used = coefficients if coefficients.any() else coefficients[:1]

        def bucket(span: tuple[int, int]) -> tuple[Array, Array]:
            pulls, gram = np.zeros(used.shape), np.zeros((size, size) if with_gram else 0)
            for begin, end in spans(span[1] - span[0], CHUNK):
                part = slice(span[0] + begin, span[0] + end)
                values = self.basis.expand(self.rows.x[part])
                scores = (used.reshape(-1, size) @ values).reshape(len(used), columns, -1)
                pull, curvature = self.loss.derivatives(scores, part)
                pulls += (pull.reshape(-1, end - begin) @ values.T).reshape(used.shape)
                self.curvature[part] = curvature.mean(axis=0)
                if with_gram:
                    values *= np.sqrt(np.abs(self.curvature[part]))
                    gram += values @ values.T
            return pulls, gram

        pulls, grams = zip(*in_threads(bucket, self.rows.buckets), strict=True)
        self.pulls = np.broadcast_to(pulls, (len(pulls), folds, columns, size))
        if with_gram:
            self.grams, self.in_gram = np.array(grams), self.curvature.copy()


class _Fold:
    """The constant is not penalised, so it is eliminated: the other functions are centred."""

    def __init__(self, fold: int, rows: FoldedRows, columns: int, shrinkage: Shrinkage) -> None:
        self.fold, self.shrinkage, self.held_out = fold, shrinkage, rows.held_out(fold)
        self.trains = np.arange(len(rows.buckets)) // rows.per_fold != fold
        self.coefficients = np.zeros((columns, 1 + len(shrinkage.kinds)))
        self.last_step = np.zeros_like(self.coefficients)
        self.variances = np.zeros((columns, len(shrinkage.kinds)))
        self.noise, self.noise_of_prior = np.zeros(columns), np.full(columns, np.inf)
        self.stiffness = np.ones(columns)
        self.gram = np.zeros((len(shrinkage.kinds),) * 2)

    def step(self, sums: _Sums, renewed: bool, number: int) -> bool:
        """Take one Newton step from the ``sums``, and return whether it was worth taking."""
        by_bucket = sums.pulls[:, self.fold]
        pull = by_bucket[self.trains].sum(axis=0)
        self.held_pull = by_bucket[~self.trains].sum(axis=0)
        if not number:
            self.flat_pull, self.flat_held_pull, self.pull = pull, self.held_pull, pull
        resisted, self.pull = np.sum((self.pull - pull) * self.last_step, axis=1), pull
        if renewed:
            self._take_gram(sums)
        elif self.gram.any():
            # Where the Gram matrix understates the curvature, steps would overshoot.
            overshoot = resisted / np.maximum(self._squared(self.last_step), 1e-300)
            self.stiffness = np.maximum(self.stiffness, overshoot)
        if number == _MOST_STEPS or not self.gram.any():
            return False
        scatter = self._centred(by_bucket[self.trains] - self.shares[:, None, None] * pull)
        noise = np.sum((scatter @ self.metric) * scatter, axis=(0, 2))
        self.noise = np.maximum(noise, 1e-10 * self._squared(self.coefficients) / self.total)
        best = np.zeros_like(self.coefficients)
        for column in np.flatnonzero(self.noise > 0).tolist():
            best[column] = self._best(column, pull[column])
        steps = (best - self.coefficients) / self.stiffness[:, None]
        worth = self._squared(steps) > 0.3 * self.noise + _CONVERGED * self._squared(best)
        self.last_step = steps * worth[:, None]
        self.coefficients += self.last_step
        return bool(worth.any())

    def outcome(self) -> tuple[Array, Array, Array, Array]:
        """Per column: the held-out pull along the fit before and after it, its gain, and whose."""
        beta = self.coefficients
        parts = np.maximum(beta[:, 1:] * (beta[:, 1:] @ self.gram), 0) / 2
        return (
            np.sum(self.flat_held_pull * beta, axis=1),
            np.sum(self.held_pull * beta, axis=1),
            np.sum((self.flat_pull + self.pull) * beta, axis=1) / 2,
            np.array([self.shrinkage.by_feature(each) for each in parts]),
        )

    def _take_gram(self, sums: _Sums) -> None:
        """It is summed with |curvature|, so that negative weights cannot make it indefinite."""
        gram = sums.grams[self.trains].sum(axis=0)
        begin, end = self.held_out
        self.total = sums.in_gram[:begin].sum(dtype=float) + sums.in_gram[end:].sum(dtype=float)
        self.gram = 0 * self.gram
        self.noise_of_prior[:], self.stiffness[:] = np.inf, 1
        if not self.total > 0:
            return
        self.shares, self.means = (
            sums.grams[self.trains, 0, 0] / gram[0, 0],
            gram[0, 1:] / gram[0, 0],
        )
        gram = gram[1:, 1:] * (self.total / gram[0, 0])
        centred = gram - self.total * np.outer(self.means, self.means)
        floor = _ROUNDING * np.diag(gram) + 1e-12 * self.total
        # Dependent features leave directions that rounding alone fills, and can make negative.
        while floor.max() < self.total and dpotrf(centred + np.diag(floor / 2))[1]:
            floor *= 4
        # The noise is averaged over the directions that the events really measure.
        lower = dpotri(dpotrf(centred + np.diag(10 * floor), lower=1)[0], lower=1)[0]
        inverse = lower + np.tril(lower, -1).T
        directions = np.sum(inverse * centred) * (1 - self.shares @ self.shares)
        if directions > 0.1:
            self.gram, self.metric = centred + np.diag(floor), inverse / directions

    def _best(self, column: int, pull: Array) -> Array:
        now, noise = self.coefficients[column], self.noise[column]
        likelihood = self.gram / noise, (self._centred(pull) + self.gram @ now[1:]) / noise
        if noise < _STALE_NOISE * self.noise_of_prior[column]:
            self.variances[column] = self.shrinkage.prior(*likelihood)
            self.noise_of_prior[column] = noise
        best = Posterior(*likelihood).best(self.variances[column])
        constant = now[0] + pull[0] / self.total + self.means @ (now[1:] - best)
        return np.concatenate([[constant], best])

    def _centred(self, pulls: Array) -> Array:
        return pulls[..., 1:] - pulls[..., :1] * self.means

    def _squared(self, coefficients: Array) -> Array:
        """Σ curvature · score² for each column."""
        rest = coefficients[:, 1:]
        mean = coefficients[:, 0] + rest @ self.means
        return np.sum((rest @ self.gram) * rest, axis=1) + self.total * mean**2
