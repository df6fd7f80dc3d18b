"""The fused pass over rows that gives the likelihood's value, gradient and Hessian.

Rows are taken in blocks that fit the cache, and every inner loop runs along a block.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

FLOOR = 1e-4
"""Below this ratio the logarithm continues as a parabola, so a minimiser finds its way back."""
_BLOCK = 512
_MAX_EXPONENT = 200.0
_FAST = {"reassoc", "contract", "arcp", "nsz"}


@kernel(fastmath=_FAST)
def _dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@kernel(fastmath=_FAST)
def _add(out: Array, factor: float, column: NDArray[np.float32], n: int) -> None:
    for i in range(n):
        out[i] += factor * column[i]


@kernel()
def _monomial(factors: Indices, values: Array, skip: int, skip_too: int) -> float:
    """The product of a term's factors, less those at two positions."""
    product = 1.0
    for position in range(len(factors)):
        if factors[position] >= 0 and position != skip and position != skip_too:
            product *= values[factors[position]]
    return product


@kernel(fastmath=_FAST)
def _block_ratios(
    columns: NDArray[np.float32],
    start: int,
    n: int,
    bounds: Indices,
    monomials: Array,
    log_rates: Array,
    smeft: Array,
    scaled: Array,
    excess: Array,
) -> None:
    """Per process its SMEFT factor and g·exp(…); in ``excess``, r − 1."""
    excess[:] = 0.0
    for p in range(len(bounds)):
        fraction, first_log, stop = bounds[p, 0], bounds[p, 1], bounds[p, 2]
        q, w, g = smeft[p], scaled[p], columns[fraction, start : start + n]
        q[:] = 1.0
        w[:] = log_rates[p]
        for c in range(fraction + 1, stop):
            if monomials[c] != 0.0:
                _add(q if c < first_log else w, monomials[c], columns[c, start : start + n], n)
        for i in range(n):
            w[i] = g[i] * np.exp(min(w[i], _MAX_EXPONENT)) if w[i] != 0.0 else g[i]
            excess[i] += w[i] * q[i] - g[i]


@kernel()
def ratios(
    columns: NDArray[np.float32], bounds: Indices, monomials: Array, log_rates: Array
) -> Array:
    """Return each row's ratio to the SM, given the value of every column's monomial."""
    rows = columns.shape[1]
    out = np.empty(rows)
    smeft, scaled = np.empty((len(bounds), _BLOCK)), np.empty((len(bounds), _BLOCK))
    excess = np.empty(_BLOCK)
    for start in range(0, rows, _BLOCK):
        n = min(_BLOCK, rows - start)
        _block_ratios(columns, start, n, bounds, monomials, log_rates, smeft, scaled, excess)
        for i in range(n):
            out[start + i] = 1.0 + excess[i]
    return out


@kernel()
def monomial_values(factors: Indices, values: Array) -> Array:
    """Return the value of each column's monomial at the parameters ``values``."""
    out = np.empty(len(factors))
    for c in range(len(factors)):
        out[c] = _monomial(factors[c], values, -1, -1)
    return out


@kernel(fastmath=_FAST)
def accumulate(
    columns: NDArray[np.float32],
    expected: Array,
    counted: Array,
    begin: int,
    end: int,
    bounds: Indices,
    factors: Indices,
    rates: Array,
    values: Array,
    slots: Indices,
    order: int,
    gradient: Array,
    hessian: Array,
) -> float:
    """Return Σ expected·(r − 1) − counted·log r over the rows from ``begin`` to ``end``.

    ``slots`` maps a parameter to its place in the derivatives, or to −1 if it is fixed. They
    are added up to ``order``, the Hessian's elements each to one side of the diagonal.
    """
    free, processes = len(gradient), len(bounds)
    monomials = monomial_values(factors, values)
    log_rates = np.zeros(processes)
    for p in range(processes):
        log_rates[p] = _dot(rates[p], values, len(values))
    smeft, scaled = np.empty((processes, _BLOCK)), np.empty((processes, _BLOCK))
    excess, slope, curvature = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    outer, outer_q, product = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    inner, jacobian = np.empty((free, _BLOCK)), np.empty((free, _BLOCK))
    role = np.empty(free, np.int64)  # in this process: 0 absent, 1 in the SMEFT factor, 2 in exp
    total = 0.0
    for start in range(begin, end, _BLOCK):
        n = min(_BLOCK, end - start)
        _block_ratios(columns, start, n, bounds, monomials, log_rates, smeft, scaled, excess)
        a, b = expected[start : start + n], counted[start : start + n]
        for i in range(n):
            r = 1.0 + excess[i]
            if b[i] == 0.0:
                log, first, second = 0.0, 0.0, 0.0
            elif r >= FLOOR:
                log, first, second = np.log(r), 1.0 / r, 1.0 / (r * r)
            elif b[i] > 0.0:
                below = r / FLOOR - 1.0
                log = np.log(FLOOR) + below - 0.5 * below * below
                first, second = (1.0 - below) / FLOOR, 1.0 / (FLOOR * FLOOR)
            else:  # a negative weight must not be rewarded for a vanishing ratio
                log, first, second = np.log(FLOOR), 0.0, 0.0
            total += a[i] * excess[i] - b[i] * log
            slope[i], curvature[i] = a[i] - b[i] * first, b[i] * second
            if r < 0.0 and a[i] > 0.0:  # with no event on a row, nothing else forbids this
                total += 0.5 * a[i] * r * r / FLOOR
                slope[i] += a[i] * r / FLOOR
                curvature[i] += a[i] / FLOOR
        if order == 0:
            continue
        jacobian[:, :] = 0.0
        for p in range(processes):
            q, w = smeft[p], scaled[p]
            for i in range(n):
                outer[i] = slope[i] * w[i]
                outer_q[i] = outer[i] * q[i]
            role[:] = 0
            for k in range(len(slots)):
                if slots[k] >= 0 and rates[p, k] != 0.0:
                    role[slots[k]] = 2
                    inner[slots[k]] = rates[p, k]
            for c in range(bounds[p, 0] + 1, bounds[p, 2]):
                in_exponent = c >= bounds[p, 1]
                column, term = columns[c, start : start + n], factors[c]
                for u in range(len(term)):
                    j = slots[term[u]] if term[u] >= 0 else -1
                    if j < 0:
                        continue
                    if role[j] == 0:
                        role[j] = 2 if in_exponent else 1
                        inner[j] = 0.0
                    _add(inner[j], _monomial(term, values, u, -1), column, n)
                    for v in range(u if order == 2 else 0):
                        k = slots[term[v]]
                        if k >= 0:
                            weights, moment = outer_q if in_exponent else outer, 0.0
                            for i in range(n):
                                moment += weights[i] * column[i]
                            hessian[j, k] += (1 + (j == k)) * moment * _monomial(term, values, u, v)
            for j in range(free):
                own, row = inner[j], jacobian[j]
                if role[j] == 1:
                    for i in range(n):
                        row[i] += w[i] * own[i]
                elif role[j] == 2:
                    for i in range(n):
                        row[i] += w[i] * q[i] * own[i]
                if role[j] != 2 or order == 1:
                    continue
                for other in (1, 2):
                    weights = outer if other == 1 else outer_q
                    for i in range(n):
                        product[i] = weights[i] * own[i]
                    for k in range(free if other == 1 else j + 1):
                        if role[k] == other:
                            hessian[j, k] += _dot(product, inner[k], n)
        for j in range(free):
            row = jacobian[j]
            gradient[j] += _dot(slope, row, n)
            if order == 2:
                for i in range(n):
                    product[i] = curvature[i] * row[i]
                for k in range(j + 1):
                    hessian[j, k] += _dot(product, jacobian[k], n)
    return total
