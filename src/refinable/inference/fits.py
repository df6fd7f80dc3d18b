"""Fits: the starts are found with Newton's method, and iminuit has the last word."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from refinable.inference.minimisers import Array, Minimum, minuit
from refinable.inference.profiler import Profiler
from refinable.model import Objective

_GLOBAL_STARTS = 48


@dataclass(frozen=True)
class Fit:
    value: float
    parameters: dict[str, float]
    converged: bool
    errors: dict[str, float] = field(default_factory=dict)
    """From HESSE, for the free parameters."""
    correlations: list[list[float]] = field(default_factory=list)
    """In the order of `errors`."""
    accurate_errors: bool = False
    """False if the Hessian had to be forced positive, as in a direction that is not parabolic."""
    minos: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    """Distances to where the value has risen by 1; None where MINOS failed."""


def profile(data: Objective, point: Mapping[str, float]) -> Fit:
    """Return the minimum of ``data`` over all parameters that are not in ``point``."""
    return _as_fit(data, Profiler(data).minima(point)[0])


def fit(
    data: Objective, fixed: Mapping[str, float] | None = None, minos: Sequence[str] = ()
) -> Fit:
    """Return the global minimum of ``data`` with HESSE errors, and MINOS ones for ``minos``."""
    profiler = Profiler(data, fixed)
    return fit_from(profiler, global_minima(profiler)[0], minos)


def global_minima(
    profiler: Profiler, warm: Sequence[Array] = (), within: float = 0.0
) -> list[Minimum]:
    """Return the lowest minimum over all free parameters, then the others ``within`` this of it."""
    found = profiler.minima({}, warm, _GLOBAL_STARTS, within)
    best = profiler.descend(found[0].values, {}, tolerance=1e-7)
    if not best.converged and found[0].converged:
        best = found[0]
    # Asimov data has its minimum at the truth; rounding must not trade it for a mirror image.
    if profiler.objective.truth is not None:
        at_truth = profiler.descend(profiler.centre, {}, tolerance=1e-7)
        if at_truth.converged and at_truth.value < best.value + 1e-3:
            return [at_truth, best, *found[1:]]
    return [best, *found[1:]]


def fit_from(profiler: Profiler, start: Minimum, minos: Sequence[str] = ()) -> Fit:
    """Return the fit by MIGRAD and HESSE from ``start``, with MINOS errors for ``minos``."""
    data, free = profiler.objective, profiler.free()
    if not len(free):
        return _as_fit(data, start)
    fitter = minuit(data, start.values, free, profiler.scales.width).hesse()
    names = [data.names[index] for index in free]
    errors = np.array(fitter.errors)
    covariance = np.diag(errors**2) if fitter.covariance is None else np.array(fitter.covariance)
    accurate = bool(fitter.accurate)
    best = _as_fit(data, start)
    if fitter.fval < start.value - 1e-6:
        moved = dict(zip(names, map(float, fitter.values), strict=True))
        best = Fit(float(fitter.fval), best.parameters | moved, bool(fitter.valid))
    crossings: dict[str, tuple[float | None, float | None]] = {}
    for name in minos:
        data.vector({name: 0.0})
        crossings[name] = (None, None)
        if fitter.valid and name in names:
            found = fitter.minos(name).merrors[name]
            crossings[name] = (
                found.lower if found.lower_valid else None,
                found.upper if found.upper_valid else None,
            )
    return Fit(
        best.value,
        best.parameters,
        best.converged,
        dict(zip(names, errors.tolist(), strict=True)),
        (covariance / np.outer(errors, errors)).tolist(),
        accurate,
        crossings,
    )


def _as_fit(data: Objective, minimum: Minimum) -> Fit:
    parameters = dict(zip(data.names, minimum.values.tolist(), strict=True))
    return Fit(minimum.value, parameters, minimum.converged)
