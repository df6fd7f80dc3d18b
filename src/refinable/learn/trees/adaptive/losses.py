"""Each task's loss, as the pull of every row on the scores and the curvature that resists it.

The scores are combinations of the terms, called columns, on which the loss has equal curvature.
They are zero for a flat surrogate with the inclusive rates.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from refinable.jit import pieces, spans
from refinable.learn.samples import Array, Sample
from refinable.learn.tasks.ratio import Classes
from refinable.learn.tasks.smeft import Coefficients
from refinable.learn.tasks.variation import Variations
from refinable.learn.trees.adaptive.basis import Basis
from refinable.learn.trees.adaptive.folded import FoldedRows
from refinable.learn.trees.adaptive.scatter import noise_weights

Floats = NDArray[np.float32]
Chosen = slice | list[int]

_ALL = slice(None)
_SPAN = 1 << 14
_TAIL = 0.7  # times the fourth root of the events: 10 standard deviations for 40,000


class RowLoss(ABC):
    """Half the curvature times a step squared, less the pull times the step, is a row's change."""

    to_terms: NDArray[np.float64]
    """(columns, terms)"""
    data: list[Array]
    """The arrays that tell this loss from any other."""
    copies = 1
    """The rows that count as one event in `min_leaf`."""
    largest_step = np.inf

    def __init__(self, rows: FoldedRows, reference: Sample) -> None:
        """Call this last. It finds the limits beyond which a row's pull counts no further.

        One event far out in a weight's tail would else bend the shape. The limit grows with the
        events, so its bias fades, and the inclusive rates are set afterwards from the full weights.
        """
        # A sample of its own has its noise in where its events lie, and no tail in its pulls.
        self._sizes = np.full(len(rows), np.inf, dtype=np.float32)
        if len(rows.of_sample) == 1:
            sizes = np.abs(reference.w)
            self._sizes[rows.of_sample[0]] = np.maximum(sizes / sizes.mean(dtype=float), 1)
        squares = np.zeros(len(self.to_terms))
        for begin, end in spans(len(rows), _SPAN):
            flat = np.zeros((len(squares), end - begin), dtype=np.float32)
            pulls = self._exact(flat, slice(begin, end), _ALL)[0]
            squares += np.sum(pulls**2, axis=1, dtype=float)
        limit = _TAIL * len(rows) ** 0.25
        self._limits = (limit * np.sqrt(squares / len(rows) + 1e-60)).astype(np.float32)[:, None]

    def derivatives(
        self, scores: Floats, rows: slice, columns: Chosen = _ALL
    ) -> tuple[Floats, Floats]:
        """Return the (..., columns, rows) pull and the (..., rows) curvature at all ``scores``."""
        pull, curvature = self._exact(scores, rows, columns)
        limits = self._limits[columns] * self._sizes[rows]
        return np.maximum(np.minimum(pull, limits, out=pull), -limits, out=pull), curvature

    @abstractmethod
    def _exact(self, scores: Floats, rows: slice, columns: Chosen) -> tuple[Floats, Floats]: ...


class SquaredError(RowLoss):
    """Of the SMEFT coefficients, each in units of its own scatter."""

    def __init__(self, problem: Coefficients, rows: FoldedRows, basis: Basis) -> None:
        places = rows.of_sample[0]
        self.to_terms = np.diag(problem.scatter)
        self.weights = np.empty(len(rows), dtype=np.float32)
        self.weights[places] = problem.unit * problem.sm.w
        events = np.argsort(places)
        self.targets = np.empty((len(problem.scatter), len(rows)), dtype=np.float32)
        for part in pieces(len(rows), _SPAN):
            self.targets[:, part] = (problem.residuals(events[part]) * problem.inverse).T
        # The events of a term's own sample have no weight, and scatter in proportion to it.
        is_sampled = self.targets[:, self.weights == 0].any(axis=1)
        noisy = is_sampled | (np.arange(len(self.targets)) < problem.linear_terms)
        factors = noise_weights(rows.x, self.weights, self.targets[noisy], basis)
        self.weights *= factors
        self.targets *= factors
        self.data = [self.weights, self.targets]
        super().__init__(rows, problem.sm)

    def _exact(self, scores: Floats, rows: slice, columns: Chosen) -> tuple[Floats, Floats]:
        weights = self.weights[rows]
        curvature = np.broadcast_to(weights, (*scores.shape[:-2], len(weights)))
        return self.targets[columns, rows] - weights * scores[..., columns, :], curvature


class CrossEntropy(RowLoss):
    """Of the reference against each base point, whose inclusive rate is divided out."""

    def __init__(
        self, rows: FoldedRows, reference: Sample, varied: list[Array | Sample], design: Array
    ) -> None:
        directions, triangle = np.linalg.qr(design)
        self.directions = directions.astype(np.float32)
        self.to_terms = np.linalg.inv(triangle).T
        self.leverage = np.mean(self.directions**2, axis=1) / 2
        self.largest_step = 3.0
        # Half sums and differences, so that a per-mille effect survives single precision.
        self.mean, self.excess = np.zeros((2, len(varied), len(rows)), dtype=np.float32)
        total = reference.w.sum(dtype=np.float64)
        unit = 0.5 / np.abs(reference.w).mean(dtype=np.float64)
        own, base = iter(rows.of_sample[1:]), unit * reference.w
        for mean, excess, each in zip(self.mean, self.excess, varied, strict=True):
            if isinstance(each, Sample):
                places = next(own)
                mean[places] = excess[places] = each.w * (unit * total / each.w.sum(dtype=float))
                shared = 0.0 * base
            else:
                shared = each * (unit * total / each.sum(dtype=np.float64))
            mean[rows.of_sample[0]], excess[rows.of_sample[0]] = shared + base, shared - base
        self.data = [self.mean, self.excess, design]
        super().__init__(rows, reference)

    def _exact(self, scores: Floats, rows: slice, columns: Chosen) -> tuple[Floats, Floats]:
        tilt = np.tanh(_mixed(self.directions / 2, scores))
        expected = self.mean[:, rows] * tilt
        curvature = _mixed(self.leverage[None], self.mean[:, rows] - expected * tilt)
        pulls = _mixed(self.directions.T[columns], self.excess[:, rows] - expected)
        return pulls, curvature[..., 0, :]


def _mixed(matrix: Array, rows: Floats) -> Floats:
    """``matrix @ rows``, which BLAS is slow at if there is nothing to sum."""
    return matrix * rows if matrix.shape[1] == 1 else matrix @ rows  # type: ignore[return-value]


def loss_of(
    problem: Variations | Coefficients | Classes, rows: FoldedRows, basis: Basis
) -> RowLoss:
    """Return the loss of ``problem``, whose samples are in ``rows``."""
    if isinstance(problem, Coefficients):
        return SquaredError(problem, rows, basis)
    if isinstance(problem, Classes):
        return CrossEntropy(rows, problem.samples[0], [problem.samples[1]], np.ones((1, 1)))
    loss = CrossEntropy(rows, problem.nominal, problem.varied, problem.design)
    loss.copies = len(problem.samples)
    return loss
