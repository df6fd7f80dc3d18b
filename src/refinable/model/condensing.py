"""A few rows that stand for many.

Near the SM a row adds a quadratic form of its scores. So a sample of the rows, which has every
heavy one, is joined by a few made-up rows that give it the exact first and second moments of all.
Only what lies beyond that form is then left to the sample. Some of the made-up rows have negative
weights, so far from the SM their sum can be anything.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.learn.blas import one_blas_thread
from refinable.model import paging
from refinable.model.blocks import Array, Block

_WORTHWHILE = 2.5  # times the rows that would remain
_PER_COLUMN = 4  # with fewer rows, a sample's moments are too far off to be mended
_GLIMPSE, _SPAN = 8192, 2048
_TAIL_SHARE = 0.7
_ROUNDING, _FARTHEST = 1e-12, 1e5
_OFFSET = 0.1  # of the made-up rows from the mean, in standard deviations


class _Moments(NamedTuple):
    """Sums over rows of d = (1, scores − centre), times the derivatives in r."""

    first: Array
    second: Array

    @classmethod
    def of(cls, block: Block, centred: Array) -> "_Moments":
        """Return those of a block, whose ``centred`` scores are overwritten."""
        slopes, curvatures = block.slopes()
        first, second = np.r_[slopes.sum(), centred @ slopes], np.empty((len(centred) + 1,) * 2)
        second[0] = second[:, 0] = np.r_[curvatures.sum(), centred @ curvatures]
        # Each sign by itself, since the product of an array with itself is half the work.
        centred *= np.sqrt(np.abs(curvatures))
        sign = np.copysign(1, np.sign(curvatures).sum())
        second[1:, 1:] = sign * (centred @ centred.T)
        if (others := centred[:, sign * curvatures < 0]).size:
            second[1:, 1:] -= 2 * sign * (others @ others.T)
        return cls(first, second)


class Condenser:
    """For one channel's ``blocks``, of which the first has the model's rows.

    If ``matched``, a sample expects the SM, and made-up rows carry how the data departs from that.
    Otherwise the sample keeps its counts.
    """

    def __init__(self, blocks: Sequence[Block], matched: bool) -> None:
        self.blocks, self.matched = blocks, matched
        self._found: dict[int, Sequence[Block]] = {}

    def to(self, rows: int) -> Sequence[Block]:
        """Return one block with about ``rows`` in place of them, or them if that is no gain."""
        model = self.blocks[0]
        rows = max(rows, _PER_COLUMN * len(model.columns))
        is_small = len(model.expected) < _WORTHWHILE * (rows + 2 * len(model.columns))
        if is_small or model.made_up or not model.expected.any():
            return self.blocks
        if rows not in self._found:
            with one_blas_thread():
                self._found[rows] = self._condensed(rows)
        return self._found[rows]

    @cached_property
    def _surveyed(self) -> tuple[NDArray[np.intp], "_Survey", list[Array]]:
        """The one pass over all rows."""
        glimpse = np.flatnonzero(self.blocks[0].expected)
        glimpse = glimpse[:: len(glimpse) // _GLIMPSE + 1]
        survey = _Survey(self.blocks[0].part(glimpse))
        return glimpse, survey, [survey.add(block) for block in self.blocks]

    def _condensed(self, rows: int) -> Sequence[Block]:
        blocks, matched, model = self.blocks, self.matched, self.blocks[0]
        (glimpse, survey, distances), sizes = self._surveyed, np.abs(model.expected)
        tails = distances[0] * sizes
        shares = (1 - _TAIL_SHARE) * sizes / sizes.sum() + _TAIL_SHARE * tails / (tails.sum() or 1)
        chances, parts = chances_for(shares, rows), []
        if matched and (len(blocks) > 1 or not np.array_equal(model.expected, model.counted)):
            # A moment does not describe the data's outermost events, or a bin that is full.
            far = np.partition(np.concatenate(distances), -rows // 2)[-rows // 2]
            whole = [each > far for each in distances]
            whole[0] |= (chances == 1) & (model.counted != 0)
            parts = [b.part(np.flatnonzero(own)) for b, own in zip(blocks, whole, strict=True)]
            chances[whole[0]] = 0.0
        kept = drawn_rows(chances)
        expected = model.expected[kept] / chances[kept]
        counted = expected if matched else model.counted[kept] / chances[kept]
        sample = _joined(
            [*parts, Block(model.structure, model.columns.take(kept, 1), expected, counted)]
        )
        usual = np.union1d(glimpse, kept)
        usual = usual[(chances[usual] > 0) & (chances[usual] < 1)]
        if not (matched and len(usual)):
            return [sample]
        added = _made_up(model.part(usual), survey.centre, survey.beyond(sample))
        return [replace(_joined([sample, added]), made_up=len(added.expected))]


class _Survey:
    """The moments of all rows, and how far out each lies, as the POIs see it above all."""

    def __init__(self, glimpse: Block) -> None:
        scores, sizes = glimpse.scores(), np.abs(glimpse.expected)
        self.centre = scores @ sizes / sizes.sum()
        self._of_pois = np.zeros(len(scores), dtype=bool)
        for fraction, first_log, _ in glimpse.structure.bounds:
            self._of_pois[fraction:first_log] = True
        whitening = _axes(scores[self._of_pois], sizes)[1]
        self._whitening = whitening / np.sqrt(max(len(whitening), 1))
        variances = (scores - self.centre[:, None]) ** 2 @ sizes / sizes.sum()
        # A score that the glimpse lacks marks the few rows that have it as far out.
        self._inverse = 1 / (variances + _ROUNDING * self.centre**2 + 1e-70) / len(scores)
        self._total = _Moments(np.zeros(1), np.zeros(1))

    def add(self, block: Block) -> Array:
        """Add a block's moments, and return its rows' squared distances from the centre."""

        def piece(rows: slice) -> tuple[Array, _Moments]:
            centred = (part := block.part(rows)).scores()
            centred -= self.centre[:, None]
            white = self._whitening @ centred[self._of_pois]
            distances = np.einsum("ij,ij->j", white, white)
            distances += self._inverse @ centred**2
            return distances.clip(max=_FARTHEST), _Moments.of(part, centred)

        distances = [np.zeros(0)]
        for own, moments in paging.each(piece, jit.pieces(len(block.expected), _SPAN)):
            distances.append(own)
            self._total = _Moments(*map(np.add, self._total, moments))
        return np.concatenate(distances)

    def beyond(self, sample: Block) -> _Moments:
        """Return what ``sample`` lacks of the moments of all."""

        def piece(rows: slice) -> _Moments:
            return _Moments.of(part := sample.part(rows), part.scores() - self.centre[:, None])

        own = paging.summed(piece, jit.pieces(len(sample.expected), _SPAN))
        return _Moments(*map(np.subtract, self._total, own))


def _joined(parts: Sequence[Block]) -> Block:
    columns = np.ascontiguousarray(np.hstack([part.columns for part in parts]))
    expected, counted = np.hstack([[part.expected, part.counted] for part in parts])
    return Block(parts[0].structure, columns, expected, counted)


def _axes(scores: Array, sizes: Array) -> tuple[Array, Array]:
    """A standard deviation along each direction in which the rows vary, and the inverse map."""
    mean = scores @ sizes / sizes.sum()
    roots = np.sqrt(sizes / sizes.sum())

    def piece(rows: slice) -> Array:
        weighted = (scores[:, rows] - mean[:, None]) * roots[rows]
        return weighted @ weighted.T

    covariance = paging.summed(piece, jit.pieces(len(sizes), _SPAN))
    spreads = np.sqrt(np.diag(covariance))
    spreads[spreads < _ROUNDING * np.abs(mean)] = 0.0
    inverse = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
    variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    kept = variances > _ROUNDING * len(variances)
    axes, widths = axes[:, kept], np.sqrt(variances[kept])
    return spreads[:, None] * axes * widths, (axes / widths).T * inverse


def chances_for(importance: Array, rows: int) -> Array:
    """Return chances in proportion to ``importance`` up to 1, which add up to about ``rows``."""
    factor = rows / importance.sum()
    for _ in range(4):
        factor *= rows / np.minimum(factor * importance, 1.0).sum()
    return np.minimum(factor * importance, 1.0)


def drawn_rows(chances: Array) -> NDArray[np.intp]:
    """Return the rows at even steps of the sum of their ``chances``."""
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0))


def _made_up(usual: Block, centre: Array, missing: _Moments) -> Block:
    """A row at the mean and two on each principal axis, with the ``missing`` moments.

    They lie among the ``usual`` rows, so a direction that those leave flat stays flat.
    """
    structure, scores, sizes = usual.structure, usual.scores(), np.abs(usual.expected)
    mean = scores @ sizes / sizes.sum()
    axes, whitening = _axes(scores, sizes)
    moved = np.block([[1.0, 0 * mean], [(whitening @ (centre - mean))[:, None], whitening]])
    first, second = moved @ missing.first, moved @ missing.second @ moved.T
    variances, turned = np.linalg.eigh(second[1:, 1:])
    # No fraction may come near zero, since the scores are divided by it.
    fractions = structure.bounds[:, 0]
    spread = np.linalg.norm(axes[fractions], axis=1) / np.maximum(mean[fractions], 1e-300)
    offset = _OFFSET / max(spread.max() / 3, 1.0)
    steps = offset * axes @ turned
    columns = mean[:, None] + np.hstack([0 * mean[:, None], steps, -steps])
    for fraction, _, end in structure.bounds:
        columns[fraction + 1 : end] /= np.where(columns[fraction] > 0, columns[fraction], np.inf)
    a = float(np.float32(usual.weights() @ sizes / sizes.sum()))
    if structure.weight_column >= 0:
        columns[structure.weight_column] = a

    def weights(total: float, along: Array, squares: Array) -> Array:
        even, odd = squares / (2 * offset**2), along @ turned / (2 * offset)
        return np.r_[total - 2 * even.sum(), even + odd, even - odd]

    slopes = weights(first[0], first[1:], 0 * variances)
    counted = (1 + a) * weights(second[0, 0], second[0, 1:], variances) + a * slopes
    return Block(structure, columns.astype(np.float32), counted + (1 + a) * slopes, counted)
