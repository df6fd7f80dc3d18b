"""Whether a ridge regression finds a shape that the surrogate missed.

Projections see one feature at a time, and lose a faint shape in their bins' noise.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from refinable.errors import RefinableWarning
from refinable.learn import BPT, Sample, cross_fit
from refinable.validation.surrogates.comparison import Array, Comparison, per_event

# At the default depth, since each depth has a kernel of its own to compile.
_NO_CUTS = {"algorithm": "adaptive", "n_trees": 1, "min_leaf": 2**40}


@dataclass(frozen=True)
class Contest:
    """Information is J = 2 D[t] − Σ w t² for the shape t, per expected event."""

    point: str
    surrogate: float
    ridge: float
    pull: float
    """How far, in standard errors, the simulation leans from the surrogate toward the ridge."""


def contests(pairs: Sequence[Comparison]) -> list[Contest]:
    """Return a contest for each of ``pairs``, which share their nominal events.

    The ridge is cross-fitted on those same events, so it too scores none that it trained on.
    """
    nominal, names = pairs[0].nominal, [f"point_{number}" for number in range(len(pairs))]
    targets = {
        tuple(point): pair.varied.w if pair.varied.x is nominal.x else pair.varied
        for point, pair in zip(np.eye(len(pairs)), pairs, strict=True)
    }
    with warnings.catch_warnings():
        # The surrogate's own training has said that already.
        warnings.filterwarnings("ignore", ".* count as only", RefinableWarning)
        ridge = cross_fit(BPT(names, **_NO_CUTS), nominal, targets)  # type: ignore[arg-type]

    def ratios(sample: Sample) -> Array:
        return np.exp(ridge.predict_unseen(sample.x, sample.ids))

    on_nominal = ratios(nominal)
    found = []
    for column, pair in enumerate(pairs):
        on_varied = on_nominal if pair.varied.x is nominal.x else ratios(pair.varied)
        found.append(_contest(pair, on_nominal[:, column], on_varied[:, column]))
    return found


def _contest(pair: Comparison, on_nominal: Array, on_varied: Array) -> Contest:
    nominal, varied = (each.w / each.w.sum(dtype=float) for each in (pair.nominal, pair.varied))

    def shapes(first: Array, second: Array) -> tuple[Array, Array]:
        return first / (nominal @ first) - 1, second / (nominal @ first) - 1

    own, ridge = shapes(pair.ratio_on_nominal, pair.ratio_on_varied), shapes(on_nominal, on_varied)
    predicted = nominal * (1 + own[0])
    centre = predicted @ (ridge[0] - own[0])
    parts = [
        (rows, 0, weights * (theirs - ours - centre))
        for rows, weights, theirs, ours in zip(
            pair.rows, (-predicted, varied), ridge, own, strict=True
        )
    ]
    lean = per_event(parts, 1)
    ours, theirs = (float(2 * varied @ t[1] - nominal @ t[0] ** 2) for t in (own, ridge))
    return Contest(pair.label, ours, theirs, float(lean.sum() / (np.linalg.norm(lean) or 1.0)))
