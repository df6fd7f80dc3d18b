"""Fits: the starts are found with Newton's method, and iminuit has the last word."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from refinable.inference.intervals import ProfileCurve, around
from refinable.inference.minimiser.minimisers import TOLERANCE, Minimum, minuit, on_bounds
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.minimiser.search import global_minima
from refinable.model import Objective


@dataclass(frozen=True)
class Fit:
    """A minimum of −2 ln L: its `value`, and the `parameters` there."""

    value: float
    parameters: dict[str, float]
    converged: bool
    errors: dict[str, float] = field(default_factory=dict)
    """From HESSE, for the free parameters."""
    correlations: list[list[float]] = field(default_factory=list)
    """In the order of `errors`."""
    accurate_errors: bool = False
    """False if the Hessian had to be forced positive, as in a direction that is not parabolic,
    or if a POI is on a bound."""
    minos: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    """Distances to where the value has risen by 1; None where MINOS failed."""


def profile(data: Objective, point: Mapping[str, float]) -> Fit:
    """Return the minimum of ``data`` over all parameters that are not in ``point``."""
    profiler = Profiler(data)
    found = profiler.minima(point)[0]
    if profiler.shortcuts.summed is not profiler.objective:
        found = profiler.shortcuts.exactly(found.values, profiler.free(point), TOLERANCE)
    return _as_fit(data, found)


def fit(
    data: Objective, fixed: Mapping[str, float] | None = None, minos: Sequence[str] = ()
) -> Fit:
    """Return the global minimum of ``data`` with HESSE errors, and MINOS ones for ``minos``."""
    profiler = Profiler(data, fixed)
    return fit_from(profiler, global_minima(profiler)[0], minos)


def fit_from(profiler: Profiler, start: Minimum, minos: Sequence[str] = ()) -> Fit:
    """Return the fit by MIGRAD and HESSE from ``start``, with MINOS errors for ``minos``."""
    data, free = profiler.objective, profiler.free()
    if data.truth is not None and start.value < 1:  # where few rows stand for all
        data = profiler.shortcuts.summed
    if not len(free):
        return _as_fit(data, start)
    if data.box is not None and np.isfinite(data.box[:, free]).any():
        return _bounded_fit(profiler, data, start, minos)
    fitter = minuit(data, start.values, free, profiler.scales.width).hesse()
    names = [data.names[index] for index in free if index < data.visible]
    errors = np.array(fitter.errors)
    covariance = np.diag(errors**2) if fitter.covariance is None else np.array(fitter.covariance)
    errors, covariance = errors[: len(names)], covariance[: len(names), : len(names)]
    accurate = bool(fitter.accurate)
    best = _as_fit(data, start)
    if fitter.fval < start.value - 1e-6:
        moved = dict(zip(names, map(float, fitter.values), strict=False))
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


def _bounded_fit(profiler: Profiler, data: Objective, start: Minimum, minos: Sequence[str]) -> Fit:
    """HESSE and MINOS fail at a bound, so the errors come from the Hessian and the profile."""
    free = profiler.free()
    names, width = [data.names[n] for n in free if n < data.visible], profiler.scales.width[free]
    units = np.outer(width, width)
    sizes, axes = np.linalg.eigh(data.derivatives(start.values, free)[2] * units / 2)
    covariance = (units * (axes / np.abs(sizes).clip(1e-12) @ axes.T))[: len(names), : len(names)]
    errors, best = np.sqrt(np.diag(covariance)), _as_fit(data, start)
    crossings: dict[str, tuple[float | None, float | None]] = {}
    for name in minos:
        data.vector({name: 0.0})
        crossings[name] = (None, None)
        if name in names:
            value = best.parameters[name]
            piece = around(ProfileCurve(profiler, name, 1.0, [start], 0).below(1.0), value)
            down, up = (None if end is None else end - value for end in (piece.low, piece.high))
            crossings[name] = (down, up)
    return replace(
        best,
        errors=dict(zip(names, errors.tolist(), strict=True)),
        correlations=(covariance / np.outer(errors, errors)).tolist(),
        accurate_errors=bool(
            sizes[0] > 0 and not np.isin(on_bounds(data.box, start.values), free).any()
        ),
        minos=crossings,
    )


def _as_fit(data: Objective, minimum: Minimum) -> Fit:
    return Fit(minimum.value, data.named(minimum.values), minimum.converged)
