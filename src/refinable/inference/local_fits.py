"""The kernels that fit toys of a `LocalModel`, whose equations and names they follow."""

from math import log1p, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

_FLOOR = 1e-3  # of ρ, below which the logarithm goes on as a parabola
_MOST_STEPS = 40
_FAST = {"reassoc", "contract", "arcp", "nsz"}


@kernel(inner=True, fastmath=_FAST)
def _height(model: Any, toy: Any, x: Array, work: Any) -> float:
    """Q at x. ``work`` keeps m, Cm, and each sum's and each cell's parts of the derivatives."""
    factors, origin, slopes, kappa, noise, cells, pooling = model
    shifts, counted, simulated = toy
    m, pulled, sums, weights, _, _ = work
    count, size, overlap, at_origin = len(kappa), 0.0, 0.0, 0.0
    for a in range(len(m)):
        m[a] = x[factors[a, 0]] * x[factors[a, 1]] * x[factors[a, 2]]
    pulled[:] = 0.0
    for k in range(len(noise)):
        here, there = 0.0, 0.0
        for a in range(len(m)):
            here += noise[k, a] * m[a]
            there += noise[k, a] * origin[a]
        size, overlap, at_origin = size + here**2, overlap + here * there, at_origin + there**2
        for a in range(len(m)):
            pulled[0, a] += here * noise[k, a]
            pulled[1, a] += there * noise[k, a]
    sums[:] = 0.0
    for a in range(len(m)):
        change = m[a] - origin[a]
        for k in range(len(sums)):
            sums[k] += slopes[a, k] * change
    total = 0.0
    for k in range(count):
        variance, drawn = 1 + kappa[k] * size, shifts[k] / sqrt(1 + kappa[k] * at_origin)
        y = sums[k] - drawn * (1 + kappa[k] * overlap)
        total += y * y / variance
        sums[k], weights[0, k] = y / variance, 1 / variance
        weights[1, k], weights[2, k] = -kappa[k] * y / variance, -kappa[k] * drawn
    for b in range(len(cells)):
        excess, a, n = sums[count + b], pooling[b], counted[b]
        inside, both, rho = max(excess, -1.0), simulated[b] + a * n, max(1 + excess, _FLOOR)
        inverse, below = 1 / (1 + a + a * inside), min((1 + excess) / _FLOOR - 1, 0.0)
        wall = cells[b] / _FLOOR * (excess < -1)
        value = both * (log1p(a * inside / (1 + a)) / a + (excess - inside) * inverse)
        if n > 0:
            value -= n * (log1p(rho - 1) + below - below**2 / 2)
        total += 2 * value + wall * (1 + excess) ** 2
        sums[count + b] = both * inverse - n / rho * (1 - below) + wall * (1 + excess)
        weights[0, count + b] = max(n / rho**2 - both * a * inverse**2, 0.0) + wall
        weights[1, count + b] = weights[2, count + b] = 0.0
    return total


@kernel(inner=True, fastmath=_FAST)
def _derivatives(model: Any, x: Array, work: Any, gradient: Array, hessian: Array) -> None:
    """Half of Q's, after `_height`. The curvature of the variance is left out."""
    factors, slopes = model[0], model[2]
    m, pulled, sums, weights, jacobian, moved = work
    jacobian[:], hessian[:], moved[:] = 0.0, 0.0, 0.0
    for a in range(len(m)):
        force = 0.0
        for k in range(len(sums)):
            force += slopes[a, k] * sums[k]
        for u in range(3):
            i, j, other = factors[a, u], factors[a, (u + 1) % 3], factors[a, (u + 2) % 3]
            hessian[i, j] += force * x[other]
            hessian[j, i] += force * x[other]
            if i < len(x) - 1:
                factor = x[j] * x[other]
                moved[0, i] += factor * pulled[0, a]
                moved[1, i] += factor * pulled[1, a]
                for k in range(len(sums)):
                    jacobian[i, k] += factor * slopes[a, k]
    for i in range(len(x) - 1):
        slope = 0.0
        for k in range(len(sums)):
            jacobian[i, k] += weights[1, k] * moved[0, i] + weights[2, k] * moved[1, i]
            slope += jacobian[i, k] * sums[k]
        gradient[i] = slope
        for j in range(i + 1):
            product = 0.0
            for k in range(len(sums)):
                product += weights[0, k] * jacobian[i, k] * jacobian[j, k]
            hessian[i, j] += product


@kernel(inner=True, fastmath=_FAST)
def _solved(
    hessian: Array, gradient: Array, damping: float, first: int, root: Array, step: Array
) -> bool:
    """The damped Newton step from the ``first`` parameter on, by Cholesky, if there is one."""
    size = len(step) - 1
    for i in range(first, size):
        for j in range(first, i + 1):
            value = hessian[i, j] + damping * (i == j)
            for k in range(first, j):
                value -= root[i, k] * root[j, k]
            if i == j and not value > 0:
                return False
            root[i, j] = sqrt(value) if i == j else value / root[j, j]
        value = -gradient[i]
        for k in range(first, i):
            value -= root[i, k] * step[k]
        step[i] = value / root[i, i]
    for i in range(size - 1, first - 1, -1):
        for k in range(i + 1, size):
            step[i] -= root[k, i] * step[k]
        step[i] /= root[i, i]
    return True


@kernel(inner=True)
def _descend(
    model: Any, toy: Any, x: Array, first: int, box: Array, tolerance: float, work: Any, room: Array
) -> float:
    """Move x to the minimum below it in the box, by Levenberg and Marquardt, and return Q there."""
    size = len(x)
    for i in range(first, size - 1):
        x[i] = min(max(x[i], box[0, i]), box[1, i])
    hessian, root, gradient, step, trial = room[:size], room[size:], room[-3], room[-2], room[-1]
    height, damping = _height(model, toy, x, work), 1e-9
    for _ in range(_MOST_STEPS if first < size - 1 else 0):
        _derivatives(model, x, work, gradient, hessian)
        for i in range(first, size - 1):  # what is pressed against a bound stays there
            if x[i] == box[int(gradient[i] < 0), i]:
                gradient[i], hessian[i, i] = 0.0, 1e30
        found = height
        while damping < 1e9:
            if _solved(hessian, gradient, damping, first, root, step):
                gain = 0.0
                for i in range(size):
                    moved = min(max(x[i] + step[i], box[0, i]), box[1, i])
                    trial[i] = moved if first <= i < size - 1 else x[i]
                    gain -= gradient[i] * step[i] if first <= i < size - 1 else 0.0
                if gain < tolerance:
                    return height
                found = _height(model, toy, trial, work)
                if found < height:
                    break
            damping = max(6 * damping, 0.02)
        if not found < height:
            break
        for i in range(size):
            x[i] = trial[i]
        height, damping = found, damping / 10
    return height


@kernel()
def fit_toys(
    model: Any,
    toys: Any,
    starts: Array,
    pool: Array,
    held: int,
    box: Array,
    tolerance: float,
    heights: Array,
    best: Array,
) -> None:
    """Fit each toy from its own one of the ``starts``, and from the lowest point of the ``pool``.

    The first ``held`` parameters stay, and the last is always 1. The others keep between the two
    rows of ``box``. ``heights`` and ``best`` get the minima.
    """
    size, terms, sums = starts.shape[1], len(model[0]), model[2].shape[1]
    work = (
        np.empty(terms),
        np.empty((2, terms)),
        np.empty(sums),
        np.empty((3, sums)),
        np.empty((size, sums)),
        np.empty((2, size)),
    )
    room, x = np.empty((2 * size + 3, size)), np.empty(size)
    for number in range(len(heights)):
        toy, chosen, lowest = (toys[0][number], toys[1][number], toys[2][number]), 0, np.inf
        for place in range(len(pool)):
            height = _height(model, toy, pool[place], work)
            if height < lowest:
                chosen, lowest = place, height
        heights[number] = np.inf
        for turn in range(1 + (len(pool) > 0)):
            for i in range(size):
                x[i] = pool[chosen, i] if turn else starts[number, i]
            height = _descend(model, toy, x, held, box, tolerance, work, room)
            if height < heights[number]:
                heights[number] = height
                for i in range(size):
                    best[number, i] = x[i]
