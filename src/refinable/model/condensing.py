"""A few rows that stand for many.

Near the SM a row adds a quadratic form of its scores. So a sample of the rows, which has every
heavy one, is joined by a few made-up rows that give it the exact first and second moments of all.
Only what lies beyond that form is then left to the sample.
"""

from typing import NamedTuple

import numpy as np

from refinable import jit
from refinable.learn.blas import one_blas_thread
from refinable.model.blocks import Array, Block

_WORTHWHILE = 2.5  # times the rows that would remain
_GLIMPSE, _SPAN = 8192, 4096
_TAIL_SHARE = 0.7
_ROUNDING = 1e-12
_OFFSET = 0.1  # of the made-up rows from the mean, in standard deviations


class _Moments(NamedTuple):
    """Sums over rows of d = (1, scores − centre), times the derivatives in r."""

    first: Array
    second: Array

    @classmethod
    def of(cls, block: Block, centred: Array) -> "_Moments":
        slopes, curvatures = block.slopes()
        values = np.vstack([np.ones(len(slopes)), centred])
        first = values @ slopes
        if curvatures.min() < 0 < curvatures.max():
            return cls(first, (values * curvatures) @ values.T)
        values *= np.sqrt(np.abs(curvatures))  # which halves the product's work
        return cls(first, np.copysign(1, curvatures.sum()) * (values @ values.T))


def condensed(block: Block, rows: int, matched: bool) -> Block:
    """Return about ``rows`` of the block, reweighted, and if ``matched`` the made-up ones too."""
    sizes = np.abs(block.expected) + np.abs(block.counted)
    if len(sizes) < _WORTHWHILE * (rows + 2 * len(block.columns)) or not sizes.any():
        return block
    glimpse = np.flatnonzero(sizes)
    glimpse = glimpse[:: len(glimpse) // _GLIMPSE + 1]
    with one_blas_thread():
        scores = block.part(glimpse).scores()
        centre = scores @ sizes[glimpse] / sizes[glimpse].sum()
        tails, whole = _survey(block, centre, scores, sizes[glimpse])
        tails *= sizes
        chances = _chances(
            (1 - _TAIL_SHARE) * sizes / sizes.sum() + _TAIL_SHARE * tails / (tails.sum() or 1), rows
        )
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0))
        sample = block.part(kept)
        parts = [_scaled(sample, 1 / chances[kept])]
        # Rows that are certain to be drawn leave nothing to correct.
        usual = np.union1d(glimpse, kept)
        if matched and len(usual := usual[chances[usual] < 1]):
            own = _Moments.of(parts[0], sample.scores() - centre[:, None])
            missing = _Moments(whole.first - own.first, whole.second - own.second)
            parts.append(_made_up(block.part(usual), sizes[usual], centre, missing))
    columns = np.ascontiguousarray(np.hstack([part.columns for part in parts]))
    expected, counted = np.hstack([[part.expected, part.counted] for part in parts])
    return Block(block.structure, columns, expected, counted)


def _survey(block: Block, centre: Array, glimpse: Array, sizes: Array) -> tuple[Array, _Moments]:
    """How far each row lies from the centre, as the POIs see it above all, and the moments."""
    of_pois = np.zeros(len(centre), dtype=bool)
    for fraction, first_log, _ in block.structure.bounds:
        of_pois[fraction:first_log] = True
    whitening = _axes(glimpse[of_pois], sizes)[1]
    variances = (glimpse - centre[:, None]) ** 2 @ sizes / sizes.sum()
    # A score that the glimpse lacks marks the few rows that have it as far out.
    inverse = 1 / (variances + _ROUNDING * centre**2 + 1e-70) / len(centre)

    def piece(span: tuple[int, int]) -> tuple[Array, _Moments]:
        part = block.part(slice(*span))
        centred = part.scores() - centre[:, None]
        white = whitening @ centred[of_pois]
        distances = np.einsum("ij,ij->j", white, white) / max(len(white), 1)
        distances += np.einsum("i,ij,ij->j", inverse, centred, centred)
        return distances, _Moments.of(part, centred)

    distances, total = [], _Moments(np.zeros(1), np.zeros(1))
    spans = jit.spans(len(block.expected), _SPAN)
    for begin, end in jit.spans(len(spans), 16):  # so that few of the matrices exist at a time
        for own, moments in jit.in_threads(piece, spans[begin:end]):
            distances.append(own)
            total = _Moments(total.first + moments.first, total.second + moments.second)
    return np.minimum(np.concatenate(distances), len(block.expected)), total


def _axes(scores: Array, sizes: Array) -> tuple[Array, Array]:
    """A standard deviation along each direction in which the rows vary, and the inverse map."""
    mean = scores @ sizes / sizes.sum()
    covariance = ((scores - mean[:, None]) * sizes) @ (scores - mean[:, None]).T / sizes.sum()
    spreads = np.sqrt(np.diag(covariance))
    spreads[spreads < _ROUNDING * np.abs(mean)] = 0.0
    inverse = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
    variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    kept = variances > _ROUNDING * len(variances)
    axes, widths = axes[:, kept], np.sqrt(variances[kept])
    return spreads[:, None] * axes * widths, (axes / widths).T * inverse


def _chances(importance: Array, rows: int) -> Array:
    """In proportion to ``importance`` up to 1, and so that they add up to about ``rows``."""
    factor = rows / importance.sum()
    for _ in range(4):
        factor *= rows / np.minimum(factor * importance, 1.0).sum()
    return np.minimum(factor * importance, 1.0)


def _scaled(block: Block, factors: Array) -> Block:
    return Block(block.structure, block.columns, factors * block.expected, factors * block.counted)


def _made_up(usual: Block, sizes: Array, centre: Array, missing: _Moments) -> Block:
    """A row at the mean and two on each principal axis, with the ``missing`` moments.

    They lie among the ``usual`` rows, so a direction that those leave flat stays flat.
    """
    structure, scores = usual.structure, usual.scores()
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
