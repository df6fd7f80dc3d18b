"""The fused pass over rows that gives the likelihood's value, gradient and Hessian.

Rows are taken in blocks that fit the cache, and every inner loop runs along a block.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.model.barlow_beeston import profile_bins
from refinable.model.elementary import exp, log1p

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

FLOOR = 1e-4
"""Below this ratio the logarithm continues as a parabola, so a minimiser finds its way back."""
FRACTION, FIRST_IN_EXPONENT, END = range(3)
"""The fields of a process in ``bounds``: where its columns start, change their role, and end."""
_ABSENT, _IN_POLYNOMIAL, _IN_EXPONENT = range(3)
_BLOCK = 264  # with a power of two, the arrays would compete for the same cache lines
_NO_WEIGHT = 1e-30  # in place of a = 0, where the pooled form is the paper's
_DEEPEST = 0.3  # below r = 0
_FAST = {"reassoc", "contract", "arcp", "nsz"}


def read_only(columns: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return a view like that of a stored file, so that one compiled kernel sums them all."""
    view = columns.view()
    view.flags.writeable = False
    return view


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


@kernel(inner=True, fastmath={"contract"})
def _add_columns(
    out: Array,
    factors: Array,
    columns: NDArray[np.float32],
    first: int,
    last: int,
    start: int,
    n: int,
) -> None:
    """Four at a time where none is 0, so that the memory has several to fetch at once."""
    c = first
    while c < last:
        if c + 4 <= last and factors[c] * factors[c + 1] * factors[c + 2] * factors[c + 3] != 0.0:
            p, q, r, s = factors[c], factors[c + 1], factors[c + 2], factors[c + 3]
            for i in range(n):
                k = np.uint64(start + i)
                half = out[i] + p * columns[c, k] + q * columns[c + 1, k]
                out[i] = half + r * columns[c + 2, k] + s * columns[c + 3, k]
            c += 4
            continue
        if factors[c] != 0.0:
            _add(out, factors[c], columns[c, start : start + n], n)
        c += 1


@kernel(inner=True, fastmath=_FAST)
def _add_dots(
    out: Array, weights: Array, vector: Array, rows: Array, chosen: Indices, n: int
) -> None:
    """Add the weighted products with the ``chosen`` rows, four at a time to halve the loads."""
    last = len(chosen) - 1
    for k in range(0, len(chosen), 4):
        a, b = chosen[k], chosen[min(k + 1, last)]
        c, d = chosen[min(k + 2, last)], chosen[min(k + 3, last)]
        on_a, on_b, on_c, on_d = 0.0, 0.0, 0.0, 0.0
        for i in range(n):
            weighted = weights[i] * vector[i]
            on_a += weighted * rows[a, i]
            on_b += weighted * rows[b, i]
            on_c += weighted * rows[c, i]
            on_d += weighted * rows[d, i]
        sums = on_a, on_b, on_c, on_d
        for place in range(min(4, len(chosen) - k)):
            out[chosen[k + place]] += sums[place]


@kernel(inner=True, fastmath=_FAST)
def _row_terms(
    expected: Array,
    counted: Array,
    pooling: NDArray[np.float32],
    slack: float,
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
        size = max(expected[i], 1e-100)
        wall = size / max(min(slack / size, _DEEPEST), FLOOR) * (r < 0.0)
        total += 0.5 * wall * r * r
        slope[i] += wall * r
        curvature[i] += wall
    return total


@kernel(inner=True)
def _any(columns: NDArray[np.float32], first: int, start: int, n: int) -> bool:
    """Whether any column from the ``first`` on has something on these rows."""
    found = False
    for c in range(first, len(columns)):
        for i in range(start, start + n):
            found |= columns[c, i] != 0
    return found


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
        _add_columns(q, monomials, columns, fraction + 1, first_log, start, n)
        _add_columns(w, monomials, columns, first_log, bounds[p, END], start, n)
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
    bin_weights: int,
    slack: float,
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
    The last ``bin_weights`` columns hold each process's own a, on the rows that are bins.
    A row without data may lower 2·Σ by up to ``slack`` with a negative r.
    ``slots`` maps a parameter to its place in the derivatives, or to −1 if it is fixed. They
    are written up to ``order``, into arrays of zeros.
    """
    free, processes = len(gradient), len(bounds)
    monomials = monomial_values(factors, values)
    log_rates = np.zeros(processes)
    for p in range(processes):
        log_rates[p] = _dot(rates[p], values, len(values))
    smeft, scaled = np.empty((processes, _BLOCK)), np.empty((processes, _BLOCK))
    excess, slope, curvature = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    outer, outer_q, everything = np.empty(_BLOCK), np.empty(_BLOCK), np.arange(free)
    inner, jacobian = np.empty((free, _BLOCK)), np.empty((free, _BLOCK))
    role = np.empty(free, np.int64)  # each parameter's, in the process at hand
    ones, total = np.ones(_BLOCK, np.float32), 0.0
    betas = np.empty((2, processes * (bin_weights > 0), _BLOCK))
    alone = np.empty((free * (bin_weights > 0), _BLOCK))
    for start in range(begin, end, _BLOCK):
        n = min(_BLOCK, end - start)
        _block_ratios(columns, start, n, bounds, monomials, log_rates, smeft, scaled, excess)
        rows = slice(start, start + n)
        pooling = columns[weight_column, rows] if weight_column >= 0 else ones[:0]
        has_bins = bin_weights > 0 and _any(columns, len(columns) - bin_weights, start, n)
        if has_bins:
            own_rows = expected[rows].copy(), counted[rows].copy()
            model = columns, weight_column, bin_weights, start, bounds, smeft, scaled, excess
            total += profile_bins(*model, *own_rows, betas, outer, outer_q)
            total += _row_terms(*own_rows, pooling, slack, excess, slope, curvature)
            for i in range(n):
                slope[i], curvature[i] = slope[i] + outer[i], curvature[i] + outer_q[i]
        else:
            total += _row_terms(
                expected[rows], counted[rows], pooling, slack, excess, slope, curvature
            )
        if order == 0:
            continue
        jacobian[: free * (order == 2)] = 0.0
        for p in range(processes):
            q, w = smeft[p], scaled[p]
            for i in range(n):
                outer[i] = slope[i] * w[i] * (betas[0, p, i] if has_bins else 1.0)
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
            if order == 2:
                alone[: free * has_bins] = 0.0
                own = alone if has_bins else jacobian
                _add_process(hessian, own, inner, role, q, w, outer, outer_q, n)
                for j in range(free * has_bins):
                    _add_dots(hessian[j], betas[1, p], own[j], own, everything[: j + 1], n)
                    for i in range(n):
                        jacobian[j, i] += betas[0, p, i] ** 2 * own[j, i]
        for j in range(free if order == 2 else 0):
            _add_dots(hessian[j], curvature, jacobian[j], jacobian, everything[: j + 1], n)
    for j in range(free):  # each element was added to one side of the diagonal
        for k in range(j):
            hessian[j, k] = hessian[k, j] = hessian[j, k] + hessian[k, j]
    return total


@kernel(inner=True, fastmath=_FAST)
def _add_process(
    hessian: Array,
    jacobian: Array,
    inner: Array,
    role: Indices,
    q: Array,
    w: Array,
    outer: Array,
    outer_q: Array,
    n: int,
) -> None:
    """Add one process's first derivatives of r, and the products within its second ones."""
    by_role, counts = np.empty((3, len(role)), np.int64), np.zeros(3, np.int64)
    for j in range(len(role)):
        by_role[role[j], counts[role[j]]] = j
        counts[role[j]] += 1
    in_polynomial = by_role[_IN_POLYNOMIAL, : counts[_IN_POLYNOMIAL]]
    for j in in_polynomial:
        for i in range(n):
            jacobian[j, i] += w[i] * inner[j, i]
    for place in range(counts[_IN_EXPONENT]):
        j = by_role[_IN_EXPONENT, place]
        for i in range(n):
            jacobian[j, i] += w[i] * q[i] * inner[j, i]
        _add_dots(hessian[j], outer, inner[j], inner, in_polynomial, n)
        _add_dots(hessian[j], outer_q, inner[j], inner, by_role[_IN_EXPONENT, : place + 1], n)
