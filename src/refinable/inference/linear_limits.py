"""Limits from the linear SMEFT terms alone, to compare with those from the whole polynomial."""

from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np

from refinable.errors import RefinableError
from refinable.inference.directions import gaussian_errors
from refinable.inference.intervals import Interval, accepted_shift
from refinable.inference.minimiser.minimisers import TOLERANCE, Array, Indices, Minimum, within
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.substitution import coefficients, has_quadratic_terms, linear_only
from refinable.inference.thresholds import thresholds
from refinable.model import Likelihood

_STEPS = 12
_PRECISION = 1e-3


def linear_entries(
    likelihood: Likelihood, information: Array, convention: str
) -> list[dict[str, Any]]:
    """Return each coefficient's 95% interval without the quadratic terms, if there are any.

    `gaussian` is the expected half-width from the Fisher ``information``. Where `negative_rates`
    is set, a rate turns negative before the data sets a limit, and there is no interval.
    """
    if not has_quadratic_terms(likelihood):
        return []
    linear, threshold = linear_only(likelihood), thresholds(1, convention)[95]
    entries, absent = [], np.diag(information) == 0
    for other_pois in ("fixed", "profiled")[: len(linear.pois)]:
        errors = gaussian_errors(information, other_pois == "profiled")
        for poi in coefficients(linear):
            gaussian = errors[linear.pois.index(poi)] * float(np.sqrt(threshold))
            pieces = [Interval(*linear.bounds.get(poi, (None, None)))]
            try:
                # A linear term that is only noise is no more in this model than in `information`.
                held = {name: sm for name, sm in linear.sm.items() if name != poi}
                if other_pois == "profiled":
                    held = {
                        name: held[name] for name in compress(linear.pois, absent) if name != poi
                    }
                profiler = Profiler(linear.data, held)
                if linear.pois.index(poi) in profiler.unbounded:
                    gaussian = np.inf
                if np.isfinite(gaussian):
                    pieces = [_interval(linear, profiler, poi, threshold)]
            except RefinableError:  # also that of Asimov data at an injected point
                pieces = []
            about = {"poi": poi, "other_pois": other_pois, "level": 95, "gaussian": gaussian}
            entries.append(
                about | {"pieces": list(map(asdict, pieces)), "negative_rates": not pieces}
            )
    return entries


def _interval(linear: Likelihood, profiler: Profiler, poi: str, threshold: float) -> Interval:
    """Outwards from the parabola's answer, and never into negative rates, where fits crawl."""
    data, free, widths = profiler.shortcuts.summed, profiler.free(), profiler.scales.width
    index = data.names.index(poi)

    def checked(values: Array) -> Array:
        rows = linear.expected_rows(data.named(values))
        if any((n * c.expected < 0).any() for n, c in zip(rows, linear.channels, strict=True)):
            raise RefinableError("The linear model predicts negative rates.")
        return values

    def descended(start: Array, moving: Indices) -> Minimum:
        found = profiler.shortcuts.descend(checked(start), moving, TOLERANCE)
        checked(found.values)
        return found

    _, gradient, hessian = data.derivatives(profiler.centre, free)
    units, covariance = np.outer(widths[free], widths[free]), np.zeros((len(widths),) * 2)
    covariance[np.ix_(free, free)] = units * np.linalg.pinv(
        units * hessian / 2, 1e-9, hermitian=True
    )
    start = profiler.centre - covariance[:, free] @ gradient / 2
    best = descended(within(data.box, start, free), free)
    ends, edges, converged = [], [], best.converged
    for sign in (-1, 1):
        step = sign * covariance[index] * np.sqrt(threshold / abs(covariance[index, index]))
        for _ in range(_STEPS):
            found = descended(within(data.box, best.values + step, free), free[free != index])
            factor = np.sqrt(threshold / max(found.value - best.value, threshold / 4))
            if found.values[index] == profiler.bounds_of(poi)[sign > 0]:
                factor = min(factor, 1.0)
            step = factor * (found.values - best.values)
            if abs(factor - 1) < _PRECISION:
                break
        ends.append(float(np.clip(best.values[index] + step[index], *profiler.bounds_of(poi))))
        edges.append(found)
        converged = converged and found.converged and bool(abs(factor - 1) < 10 * _PRECISION)
    if accepted_shift(profiler, poi, edges, threshold) is None:
        return _interval(linear, profiler, poi, threshold)
    return Interval(min(ends), max(ends), converged)
