"""What the data measures: directions, and the limits along them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from refinable.inference import directions as fisher
from refinable.inference.directions import Direction
from refinable.inference.intervals import checked_intervals
from refinable.inference.limits import Entry, own_limits
from refinable.inference.linear_limits import linear_entries
from refinable.inference.scans import profiler_for
from refinable.inference.substitution import along, has_quadratic_terms
from refinable.inference.thresholds import convention_for, thresholds
from refinable.model import Likelihood

_PROFILE_POINTS = 17
_MARGIN = 0.2
_MOST_FLAT = 6  # that are scanned

logger = logging.getLogger(__name__)


def what_is_measured(
    likelihood: Likelihood,
    expected: Sequence[Entry],
    convention: str,
    named: Mapping[str, Direction],
    by_poi: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the content of directions.json, given the ``expected`` intervals' entries.

    `flat` is what the linear terms hardly measure, and `quadratic` the part of it that the
    quadratic terms limit well. The `own_scans` may be known as ``by_poi``.
    """
    convention = convention_for(likelihood.data, convention)
    information = fisher.fisher_information(likelihood)
    eigen = fisher.eigen_directions(likelihood, information)
    found = []
    if len(eigen) > 1:
        axes = {f"eigen {number}": axis for number, (_, axis) in enumerate(eigen, 1)}
        rotated = along(likelihood, axes)
        for (name, axis), (size, _) in zip(axes.items(), eigen, strict=True):
            found.append(_scanned(rotated, name, axis, convention) | {"information": size})
    limits, threshold = own_limits(expected), thresholds(1, convention)[95]
    flat = fisher.flat_directions(likelihood.pois, information, limits)
    quadratic = [axis for axis in flat if fisher.is_limited(likelihood, axis, limits, threshold)]
    if not (has_quadratic_terms(likelihood) or likelihood.external):
        # The linear terms then set those limits, and a few heavy events hide that at the SM.
        flat, quadratic = [axis for axis in flat if axis not in quadratic], []
    mixed = [axis for axis in flat if len(axis) > 1 and not any(map(likelihood.sm.get, axis))]
    wanted = {
        f"{'quadratic' if axis in quadratic else 'flat'} {number}": axis
        for number, axis in enumerate(sorted(mixed, key=quadratic.count)[:_MOST_FLAT], 1)
    } | dict(named)
    for name, axis in wanted.items():
        found.append(_scanned(along(likelihood, {name: axis}, alone=True), name, axis, convention))
    return {
        "data": likelihood.data.label,
        "convention": convention,
        "pois": likelihood.pois,
        "information": information.tolist(),
        "correlations": fisher.correlations(information).tolist(),
        "flat": flat,
        "quadratic": quadratic,
        "directions": found,
        **(by_poi or own_scans(likelihood, convention, likelihood.pois)),
        "linear": linear_entries(likelihood, information, convention),
    }


def own_scans(likelihood: Likelihood, convention: str, pois: Sequence[str]) -> dict[str, Any]:
    """Return that part of directions.json for some POIs."""
    return {"own_scans": [_scanned(likelihood, poi, {poi: 1.0}, convention) for poi in pois]}


def _scanned(rotated: Likelihood, name: str, axis: Direction, convention: str) -> dict[str, Any]:
    levels = thresholds(1, convention)
    profiler = profiler_for(rotated, [name], "fixed")
    curve, pieces, _ = checked_intervals(profiler, name, levels, random_starts=0, precision=1e-3)
    ends = [end for piece in pieces[95] for end in (piece.low, piece.high) if end is not None]
    profile = []
    if len(ends) == 2 * len(pieces[95]) > 0:
        margin = _MARGIN * (ends[-1] - ends[0])
        span = np.clip([ends[0] - margin, ends[-1] + margin], *curve.bounds)
        for value in np.linspace(span[0], span[1], _PROFILE_POINTS).tolist():
            curve.q(value)
        shown = (v for v in sorted(curve.samples) if ends[0] - margin <= v <= ends[-1] + margin)
        profile = [[value, curve.q(value)] for value in shown]
    logger.info("Scanned %s", name)
    return {
        "name": name,
        "components": axis,
        "best_fit": float(curve.best.values[curve.index]),
        "thresholds": levels,
        "intervals": {level: list(map(asdict, own)) for level, own in pieces.items()},
        "profile": profile,
    }
