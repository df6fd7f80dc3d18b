"""The fused pass over rows that gives the likelihood's value, gradient and Hessian.

Rows are taken in blocks that fit the cache, and every inner loop runs along a block.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.model.elementary import exp, log1p

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

FLOOR = 1e-4
"""Below this ratio the logarithm continues as a parabola, so a minimiser finds its way back."""
FRACTION, FIRST_IN_EXPONENT, END = range(3)
"""The fields of a process in ``bounds``: where its columns start, change their role, and end."""
_ABSENT, _IN_POLYNOMIAL, _IN_EXPONENT = range(3)
_BLOCK = 512
_NO_WEIGHT = 1e-30  # in place of a = 0, where the pooled form is the paper's
_FAST = {"reassoc", "contract", "arcp", "nsz"}


@kernel(inner=True, fastmath=_FAST)
def _dot(a: Array, b: NDArray[np.floating], n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@kernel(inner=True, fastmath=_FAST)
def _add(out: Array, factor: float, column: NDArray[np.float32], n: int) -> None:
    for i in range(n):
        out[i] += factor * column[i]


@kernel(inner=True, fastmath=_FAST)
def _add_dots(out: Array, vector: Array, rows: Array, count: int, n: int) -> None:
    """Four rows at a time, which halves the loads that a product costs."""
    for k in range(0, count - 3, 4):
        a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        on_a, on_b, on_c, on_d = 0.0, 0.0, 0.0, 0.0
        for i in range(n):
            on_a += vector[i] * a[i]
            on_b += vector[i] * b[i]
            on_c += vector[i] * c[i]
            on_d += vector[i] * d[i]
        out[k] += on_a
        out[k + 1] += on_b
        out[k + 2] += on_c
        out[k + 3] += on_d
    for k in range(count // 4 * 4, count):
        out[k] += _dot(vector, rows[k], n)


@kernel(inner=True, fastmath=_FAST)
def _row_terms(
    expected: Array,
    counted: Array,
    pooling: NDArray[np.float32],
    excess: Array,
    slope: Array,
    curvature: Array,
) -> float:
    """The rows' sum, and each one's two derivatives in r. No loop here may branch."""
    total = 0.0
    for i in range(len(expected)):  # −counted·log r
        count, r = counted[i], 1.0 + excess[i]
        inverse = 1.0 / max(r, FLOOR)
        # A negative weight must not be rewarded for a vanishing ratio.
        below = min(r / FLOOR - 1.0, 0.0) * (count > 0.0)
        pull = count * ((r >= FLOOR) | (count > 0.0))
        total -= count * (log1p(max(excess[i], FLOOR - 1.0)) + below - 0.5 * below * below)
        slope[i], curvature[i] = -pull * inverse * (1.0 - below), pull * inverse * inverse
    for i in range(len(pooling)):  # (expected/a + counted)·log[(1 + a·r)/(1 + a)]
        a = max(np.float64(pooling[i]), _NO_WEIGHT)
        both, inside = expected[i] + a * counted[i], max(excess[i], -1.0)
        inverse, scale = 1.0 / (1.0 + a + a * inside), 1.0 / (a + a * a)
        curved = log1p(a * a * scale * inside) * (1.0 + a) * scale
        total += both * (curved + (excess[i] - inside) * inverse)  # straight below r = 0
        slope[i] += both * inverse
        curvature[i] -= both * a * inverse * inverse * (excess[i] > -1.0)
    for i in range(0 if len(pooling) else len(expected)):
        total += expected[i] * excess[i]
        slope[i] += expected[i]
    for i in range(len(expected)):  # with no event on a row, nothing else forbids r < 0
        r = 1.0 + excess[i]
        wall = max(expected[i], 0.0) / FLOOR * (r < 0.0)
        total += 0.5 * wall * r * r
        slope[i] += wall * r
        curvature[i] += wall
    return total


@kernel(inner=True)
def _monomial(factors: Indices, values: Array, skip: int, skip_too: int) -> float:
    """The product of a term's factors, less those at two positions."""
    product = 1.0
    for position in range(len(factors)):
        if factors[position] >= 0 and position != skip and position != skip_too:
            product *= values[factors[position]]
    return product


@kernel(inner=True, fastmath=_FAST)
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
        fraction, first_log = bounds[p, FRACTION], bounds[p, FIRST_IN_EXPONENT]
        q, w, g = smeft[p], scaled[p], columns[fraction, start : start + n]
        q[:] = monomials[fraction]  # the signal strength, if there is one
        w[:] = log_rates[p]
        for c in range(fraction + 1, bounds[p, END]):
            if monomials[c] != 0.0:
                _add(q if c < first_log else w, monomials[c], columns[c, start : start + n], n)
        for i in range(n):
            w[i] = g[i] * exp(w[i])
        for i in range(n):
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
    weight_column: int,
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

    If ``weight_column`` is not −1, it holds each row's a, and data and simulation are pooled.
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
    role = np.empty(free, np.int64)  # each parameter's, in the process at hand
    ones, total = np.ones(_BLOCK, np.float32), 0.0
    for start in range(begin, end, _BLOCK):
        n = min(_BLOCK, end - start)
        _block_ratios(columns, start, n, bounds, monomials, log_rates, smeft, scaled, excess)
        rows = slice(start, start + n)
        pooling = columns[weight_column, rows] if weight_column >= 0 else ones[:0]
        total += _row_terms(expected[rows], counted[rows], pooling, excess, slope, curvature)
        if order == 0:
            continue
        jacobian[: free * (order == 2)] = 0.0
        for p in range(processes):
            q, w = smeft[p], scaled[p]
            for i in range(n):
                outer[i] = slope[i] * w[i]
                outer_q[i] = outer[i] * q[i]
            role[:], by_rate = _ABSENT, _dot(outer_q, ones, n)
            for k in range(len(slots)):
                if slots[k] >= 0 and rates[p, k] != 0.0:
                    role[slots[k]] = _IN_EXPONENT
                    gradient[slots[k]] += by_rate * rates[p, k]
                    inner[slots[k], : n * (order == 2)] = rates[p, k]
            for c in range(bounds[p, FRACTION], bounds[p, END]):
                in_exponent, term = c >= bounds[p, FIRST_IN_EXPONENT], factors[c]
                column = ones[:n] if c == bounds[p, FRACTION] else columns[c, start : start + n]
                moment, is_summed = 0.0, False
                for u in range(len(term)):
                    j = slots[term[u]] if term[u] >= 0 else -1
                    if j < 0:
                        continue
                    if not is_summed:
                        moment = _dot(outer_q if in_exponent else outer, column, n)
                        is_summed = True
                    factor = _monomial(term, values, u, -1)
                    gradient[j] += factor * moment
                    if order == 1:
                        continue
                    if role[j] == _ABSENT:
                        role[j] = _IN_EXPONENT if in_exponent else _IN_POLYNOMIAL
                        inner[j] = 0.0
                    _add(inner[j], factor, column, n)
                    for v in range(u):
                        k = slots[term[v]] if term[v] >= 0 else -1
                        if k >= 0:
                            hessian[j, k] += (1 + (j == k)) * moment * _monomial(term, values, u, v)
            for j in range(free if order == 2 else 0):
                own, row = inner[j], jacobian[j]
                if role[j] == _IN_POLYNOMIAL:
                    for i in range(n):
                        row[i] += w[i] * own[i]
                elif role[j] == _IN_EXPONENT:
                    for i in range(n):
                        row[i] += w[i] * q[i] * own[i]
                if role[j] != _IN_EXPONENT:
                    continue
                for other in (_IN_POLYNOMIAL, _IN_EXPONENT):
                    weights = outer if other == _IN_POLYNOMIAL else outer_q
                    for i in range(n):
                        product[i] = weights[i] * own[i]
                    for k in range(free if other == _IN_POLYNOMIAL else j + 1):
                        if role[k] == other:
                            hessian[j, k] += _dot(product, inner[k], n)
        for j in range(free if order == 2 else 0):
            row = jacobian[j]
            for i in range(n):
                product[i] = curvature[i] * row[i]
            _add_dots(hessian[j], product, jacobian, j + 1, n)
    return total
