"""How far an observed limit scatters around the expected one, if the SM is true.

For many events a POI moves the expectation along a curve in the plane of its linear and its
quadratic term, and data is a unit Gaussian around the SM. That is cheap to draw, and unlike
Wald's formula it holds when the quadratic term sets the limit.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from refinable.inference.intervals import ProfileCurve, around
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.signal_strengths import SIGMAS
from refinable.inference.thresholds import thresholds
from refinable.seeds import seed_from

_CEILING = 25.0  # a limit is there after a fluctuation of 3σ
_NODES = 5
_FINE = 40
_DRAWS = 4000


def edge_bands(expected: Profiler, poi: str) -> dict[str, list[float]]:
    """Return the quantiles at `SIGMAS` of the `low` and the `high` end of the 95% interval.

    ``expected`` profiles the SM's Asimov data. An end is infinite where there is no limit.
    """
    curve = ProfileCurve(expected, poi, _CEILING, random_starts=0, precision=0.05)
    sm = float(expected.centre[curve.index])
    piece = around(curve.below(_CEILING), sm)
    low, high = (
        pick([sm, *curve.samples]) if edge is None else edge
        for edge, pick in ((piece.low, min), (piece.high, max))
    )
    if low == high:
        return {"low": [-np.inf] * len(SIGMAS), "high": [np.inf] * len(SIGMAS)}
    nodes = {value for value in curve.samples if low <= value <= high}
    nodes |= {float(v) for end in (low, high) for v in np.linspace(sm, end, _NODES)}
    known = np.array(sorted(value for value in nodes if abs(value - sm) > 1e-6 * (high - low)))
    fine = np.unique([np.linspace(*pair, _FINE) for pair in pairwise([low, *known, high])])
    path = _path(known - sm, np.array([curve.q(value) for value in known]), fine - sm)
    rng = np.random.default_rng(seed_from("bands"))
    half = rng.normal(size=(_DRAWS // 2, 2))
    q = (path**2).sum(axis=0) - 2 * np.vstack([half, -half]) @ path
    allowed = q < q.min(axis=1, keepdims=True) + thresholds(1, "wilks")[95]
    ends = np.concatenate([[-np.inf if piece.low is None else low], fine[1:]])
    ends[-1] = np.inf if piece.high is None else high
    lows, highs = ends[allowed.argmax(axis=1)], ends[::-1][allowed[:, ::-1].argmax(axis=1)]
    return {
        name: np.quantile(values, ndtr(SIGMAS), method="nearest").tolist()
        for name, values in (("low", lows), ("high", highs))
    }


def _path(known: Array, q: Array, fine: Array) -> Array:
    """The curve as (2, fine): its direction from a quartic through q, its length from q itself."""
    unit = np.abs(known).max()
    known, fine, q = known / unit, fine / unit, q.clip(1e-12)
    powers = known[:, None] ** np.arange(2, 5) / (q[:, None] + 0.1)
    linear, mixed, quadratic = np.linalg.lstsq(powers, q / (q + 0.1))[0]
    first, second = np.sqrt(max(linear, 1e-9)), np.sqrt(max(quadratic, 0.0))
    shared = np.clip(mixed / (2 * first), -second, second)

    def quartic(t: Array) -> Array:
        return np.array([first * t + shared * t**2, np.sqrt(second**2 - shared**2) * t**2])

    stretch = np.sqrt(q) / np.linalg.norm(quartic(known), axis=0).clip(1e-12)
    return quartic(fine) * np.interp(fine, known, stretch)
