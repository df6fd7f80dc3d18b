"""Fits: the starts are found with Newton's method, and iminuit has the last word."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from refinable.errors import RefinableWarning
from refinable.inference.minimiser.minimisers import TOLERANCE, Array, Minimum, minuit, on_bounds
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.minimiser.search import search
from refinable.model import Objective

_FAR_BEYOND = 2.5
_DOUBLINGS = 12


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


def global_minima(
    profiler: Profiler, warm: Sequence[Array] = (), within: float = 0.0
) -> list[Minimum]:
    """Return the lowest minimum over all free parameters, then the others ``within`` this of it."""
    truth = profiler.objective.truth
    at_truth = None if truth is None else profiler.descend(profiler.centre, {}, tolerance=1e-7)
    if at_truth and at_truth.converged and at_truth.value < 1e-6 and not within:
        return [at_truth]  # Asimov data has no lower minimum
    found, ended = search(profiler, warm, within)
    best = profiler.descend(found[0].values, {}, tolerance=1e-7)
    found[0] = best if best.converged or not found[0].converged else found[0]
    # Rounding must not trade the truth for a mirror image.
    if at_truth and at_truth.converged and at_truth.value < found[0].value + 1e-3:
        found.insert(0, at_truth)
    if not ended:
        warnings.warn(
            "The search for minima kept finding new ones, so values may be excluded that are not. "
            "Fit fewer POIs at once, or add bins or features that tell them apart.",
            RefinableWarning,
            stacklevel=2,
        )
        found[0] = replace(found[0], converged=False)
    _warn_beyond_base_points(profiler.objective, found[0])
    for rows in (each.rows for each in profiler.objective.external):
        if label := rows.negative_at(found[0].values):
            warnings.warn(
                f"The fit expects fewer than no events in `{label}` of {rows.model.name}, which "
                "has no data. Its own tool allows that too. Give the POI `bounds` to forbid it.",
                RefinableWarning,
                stacklevel=2,
            )
    return found


def _warn_beyond_base_points(data: Objective, best: Minimum) -> None:
    fitted = data.named(best.values)
    for name, farthest in data.base_points.items() if data.truth is None else ():
        if abs(fitted[name]) > _FAR_BEYOND * max(farthest, 1.0):
            warnings.warn(
                f"The fit pulls {name} far beyond its base points, which end at {farthest:g}, so "
                "its effect is extrapolated. Add base points there, or look for what it absorbs.",
                RefinableWarning,
                stacklevel=3,
            )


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
            down, up = (_distance_to_rise(profiler, start, name, sign) for sign in (-1, 1))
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


def _distance_to_rise(profiler: Profiler, best: Minimum, name: str, sign: int) -> float | None:
    """To where the profile has risen by 1 on one side, or to the bound if that comes first."""
    from scipy.optimize import brentq

    index, near = profiler.objective.names.index(name), 0.0
    value, width = best.values[index], profiler.scales.width[index]
    room = np.subtract(profiler.bounds_of(name), value)

    def excess(shift: float) -> float:
        return profiler.descend(best.values, {name: value + shift}).value - best.value - 1

    for far in (sign * width * 2.0 ** np.arange(_DOUBLINGS)).clip(*room).tolist():
        if excess(far) > 0:
            return float(brentq(excess, near, far, xtol=1e-4 * width))
        if far == room[int(sign > 0)]:
            return float(far)
        near = far
    return None


def _as_fit(data: Objective, minimum: Minimum) -> Fit:
    return Fit(minimum.value, data.named(minimum.values), minimum.converged)
