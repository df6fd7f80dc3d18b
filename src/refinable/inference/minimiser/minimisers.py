"""Local minimisation: a safeguarded Newton method, and iminuit."""

import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from refinable.model import Objective

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

TOLERANCE = 2e-4
MAX_STEPS = 200
_FIRST_RADIUS = 30.0
_ON_BOUND = 1e-9  # in widths


@dataclass(frozen=True)
class Minimum:
    value: float
    values: Array
    converged: bool


class Smooth(Protocol):
    def derivatives(self, values: Array, free: Indices) -> tuple[float, Array, Array]:
        """Return the value, and the gradient and Hessian in the parameters at ``free``."""


def newton(
    objective: Smooth,
    start: Array,
    free: Indices,
    scales: Array,
    tolerance: float = TOLERANCE,
    most_steps: int = MAX_STEPS,
    box: Array | None = None,
) -> Minimum:
    """Return the local minimum over ``free``, by steps in a trust region measured in ``scales``.

    Directions of negative curvature are followed, since symmetry often starts a fit on a saddle.
    The free parameters keep between the two rows of ``box``.
    """
    point, scale, radius = within(box, start, free), scales[free], _FIRST_RADIUS
    value, gradient, hessian = objective.derivatives(point, free)
    if not (np.isfinite(value) and np.isfinite(hessian).all()):
        return Minimum(np.inf, point, False)
    units = scale[:, None] * scale
    for _ in range(most_steps if len(free) else 0):
        slopes, curvatures = gradient * scale, hessian * units
        if box is None:
            step, gain = _step(slopes, curvatures, radius)
        else:
            step, gain = _bounded_step(slopes, curvatures, radius, (box - point)[:, free] / scale)
        length = float(step @ step) ** 0.5
        trial = point.copy()
        trial[free] += scale * step
        if box is not None:  # a step to a bound must end on it, whatever the rounding
            for end in box[:, free]:
                trial[free] = np.where(abs(trial[free] - end) < _ON_BOUND * scale, end, trial[free])
        if gain < tolerance:
            # A small gain inside a shrunken region is a stall, unless the slope is small too.
            return Minimum(value, point, bool(length < 0.9 * radius or gain / radius < 0.02))
        found = objective.derivatives(trial, free)
        quality = (value - found[0]) / gain if np.isfinite(found[2]).all() else -1.0
        if quality > 0:
            point, (value, gradient, hessian) = trial, found
        if not quality > 0.25:
            radius = length / 4
        elif quality > 0.75:
            radius = max(radius, 3 * length)
    return Minimum(value, point, not len(free))


def within(box: Array | None, point: Array, free: Indices) -> Array:
    """Return a copy of ``point`` with the parameters at ``free`` moved into the ``box``."""
    found = point.copy()
    if box is not None:
        found[free] = point[free].clip(*box[:, free])
    return found


def on_bounds(box: Array | None, point: Array) -> Indices:
    """Return the indices of the parameters that are on the edge of the ``box``, or beyond it."""
    return np.flatnonzero(False if box is None else (point <= box[0]) | (point >= box[1]))


def newton_step(gradient: Array, hessian: Array) -> Array | None:
    """Return the step to a parabola's minimum, or None if it has none."""
    _, step, failed = dposv(hessian, -gradient)
    return None if failed or not np.isfinite(step).all() else step


def _step(gradient: Array, hessian: Array, radius: float) -> tuple[Array, float]:
    """The best step within ``radius``, and its gain. Most need no eigenvectors, which are slow."""
    step = newton_step(gradient, hessian)
    if step is not None and step @ step < radius**2:
        return step, float(-gradient @ step / 2)
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    step = _trust_step(curvatures, slopes, radius)
    return axes @ step, float(-(slopes @ step + 0.5 * curvatures @ step**2))


def _bounded_step(
    gradient: Array, hessian: Array, radius: float, room: Array
) -> tuple[Array, float]:
    """As `_step`, between the rows of ``room``. What meets a bound stays, and the rest goes on."""
    step = np.zeros(len(gradient))
    moving = ~(((room[0] == 0) & (gradient > 0)) | ((room[1] == 0) & (gradient < 0)))

    def gain(step: Array) -> float:
        return float(-(gradient + hessian @ step / 2) @ step)

    while moving.any() and (left := radius - float(np.linalg.norm(step))) > 0:
        more, slopes = np.zeros(len(step)), gradient + hessian @ step
        more[moving] = _step(slopes[moving], hessian[np.ix_(moving, moving)], left)[0]
        # From a saddle the way down is to either side, and a bound may bar one of them.
        ends = []
        for way in (more, -more):
            free_run = np.where(way > 0, room[1], room[0]) - step
            shares = np.divide(free_run, way, out=np.full(len(way), np.inf), where=way != 0)
            ends.append((step + np.clip(shares.min(), 0, 1) * way, shares))
        step, shares = max(ends, key=lambda end: gain(end[0]))
        if shares.min() >= 1:
            break
        moving[shares.argmin()] = False
    return step, gain(step)


def _trust_step(curvatures: Array, slopes: Array, radius: float) -> Array:
    """The minimum of a diagonal quadratic within ``radius``."""
    shift = max(0.0, -curvatures[0]) + 1e-13 * max(np.abs(curvatures).max(), 1.0)
    for _ in range(30):
        step = -slopes / (curvatures + shift)
        length = np.sqrt(step @ step)
        if length <= 1.05 * radius:
            break
        shift += (length / radius - 1) * length**2 / (step**2 @ (1 / (curvatures + shift)))
    if curvatures[0] < 0 and length < radius:
        step[0] = np.copysign(np.sqrt(radius**2 - step[1:] @ step[1:]), step[0])
    return step


def minuit(objective: Objective, start: Array, free: Indices, scales: Array) -> Any:
    """Return a `Minuit` over the parameters at ``free``, with exact derivatives, after MIGRAD."""
    from iminuit import Minuit
    from iminuit.util import IMinuitWarning

    def at(values: Array) -> Array:
        point = start.copy()
        point[free] = values
        return point

    def value(values: Array) -> float:
        return float(np.nan_to_num(objective.value(at(values)), nan=1e300, posinf=1e300))

    def hessian(values: Array) -> Array:
        return objective.derivatives(at(values), free)[2]

    # Minuit maps a bounded parameter onto an angle, in which our Hessian is wrong near the bound.
    second: dict[str, Any] = {"g2": lambda x: np.diag(hessian(x)).copy(), "hessian": hessian}
    # iminuit says that it ignores `g2` beside a Hessian, but calls it at negative curvature.
    with warnings.catch_warnings(action="ignore", category=IMinuitWarning):
        fitter = Minuit(
            value,
            start[free],
            grad=lambda values: objective.derivatives(at(values), free, order=1)[1],
            name=[objective.names[index] for index in free],
            **(second if objective.box is None else {}),
        )
    if objective.box is not None:
        fitter.limits = objective.box[:, free].T
    fitter.errordef = Minuit.LEAST_SQUARES
    fitter.errors = scales[free]
    fitter.tol = 0.01
    return fitter.migrad()


def migrad(objective: Objective, start: Array, free: Indices, scales: Array) -> Minimum:
    """Return the minimum that MIGRAD finds from ``start``, over the parameters at ``free``."""
    fitter = minuit(objective, start, free, scales)
    point = start.copy()
    point[free] = fitter.values
    value = objective.value(point)
    return Minimum(value if np.isfinite(value) else np.inf, point, bool(fitter.valid))
