"""The value and the exact derivatives of a graph of arithmetic.

Node n is u_n = f_n(its children), which come before it. For a sum L over some nodes, a forward
pass gives each ∇u_n, a backward pass each a_n = ∂L/∂u_n, and then

    ∇²L = Σ_n a_n Σ_ij ∂_i∂_j f_n · ∇u_i ∇u_jᵀ + Σ_rows L″ · ∇u ∇uᵀ.

A node stores its gradient only in the parameters that it depends on.
"""

from math import exp, log

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Nodes = tuple[Indices, Array, Indices, Indices, Array]
"""kinds, constants, starts, children and weights, as `Graph` has them."""

INPUT, SUM, PRODUCT, EXP, LOG, POWER, AT_LEAST = range(7)


@kernel()
def forward(nodes: Nodes, inputs: Array) -> tuple[Array, Array, Array]:
    """Return each node's value, its slope in each child, and its curvature if it has one child."""
    kinds, constants, starts, children, weights = nodes
    values, slopes, curvatures = np.empty(len(kinds)), weights.copy(), np.zeros(len(kinds))
    for n in range(len(kinds)):
        kind, c, edge = kinds[n], constants[n], starts[n]
        if kind == INPUT:
            values[n] = inputs[int(c)]
        elif kind == SUM:
            for k in range(edge, starts[n + 1]):
                c += weights[k] * values[children[k]]
            values[n] = c
        else:
            x = values[children[edge]]
            if kind == PRODUCT:
                y = values[children[edge + 1]]
                values[n], slopes[edge], slopes[edge + 1] = x * y, y, x
            elif kind == EXP:
                values[n] = slopes[edge] = curvatures[n] = exp(x)
            elif kind == LOG:
                values[n], slopes[edge], curvatures[n] = log(x), 1 / x, -1 / (x * x)
            elif kind == POWER:
                values[n], slopes[edge] = x**c, c * x ** (c - 1)
                curvatures[n] = c * (c - 1) * x ** (c - 2)
            else:
                values[n], slopes[edge] = (x, 1.0) if x > c else (c, 0.0)
    return values, slopes, curvatures


@kernel()
def gradients(nodes: Nodes, slopes: Array, offsets: Indices, pattern: Indices, size: int) -> Array:
    """Return every node's derivatives in the inputs that ``pattern`` lists for it."""
    kinds, _, starts, children, _ = nodes
    found, dense = np.empty(len(pattern)), np.zeros(size)
    for n in range(len(kinds)):
        for edge in range(starts[n], starts[n + 1]):
            for k in range(offsets[children[edge]], offsets[children[edge] + 1]):
                dense[pattern[k]] += slopes[edge] * found[k]
        for k in range(offsets[n], offsets[n + 1]):
            found[k] = 1.0 if kinds[n] == INPUT else dense[pattern[k]]
            dense[pattern[k]] = 0.0
    return found


@kernel()
def backward(nodes: Nodes, slopes: Array, adjoints: Array, size: int) -> Array:
    """Turn the rows' own slopes in ``adjoints`` into every a_n, and return the gradient."""
    kinds, constants, starts, children, _ = nodes
    gradient = np.zeros(size)
    for n in range(len(kinds) - 1, -1, -1):
        if kinds[n] == INPUT:
            gradient[int(constants[n])] += adjoints[n]
        elif adjoints[n] != 0:
            for edge in range(starts[n], starts[n + 1]):
                adjoints[children[edge]] += adjoints[n] * slopes[edge]
    return gradient


@kernel()
def half_hessian(
    nodes: Nodes,
    adjoints: Array,
    curvatures: Array,
    of_rows: Array,
    sparse: tuple[Indices, Indices, Array],
    size: int,
) -> Array:
    """Return the M with ∇²L = M + Mᵀ. ``of_rows`` has each node's L″."""
    kinds, _, starts, children, _ = nodes
    offsets, pattern, derivatives = sparse
    found = np.zeros((size, size))
    for n in range(len(kinds)):
        for own in range(2):
            one, other, factor = n, n, of_rows[n] / 2
            if own and kinds[n] > SUM:
                one, other = children[starts[n]], children[starts[n + 1] - 1]
                factor = adjoints[n] * (1.0 if kinds[n] == PRODUCT else curvatures[n] / 2)
            elif own:
                continue
            for i in range(offsets[one], offsets[one + 1] if factor != 0 else 0):
                row, scaled = found[pattern[i]], factor * derivatives[i]
                for j in range(offsets[other], offsets[other + 1]):
                    row[pattern[j]] += scaled * derivatives[j]
    return found


@kernel()
def poisson_terms(
    means: Array, counts: Array, floors: Array, walls: Array
) -> tuple[Array, Array, Array]:
    """Return each row's m − n + n·log(n/m), and its two derivatives in m.

    Under its floor the logarithm continues as a parabola, and an empty row stops at its wall.
    """
    terms, slopes, curvatures = means - counts, np.ones(len(means)), np.zeros(len(means))
    for i in range(len(means)):
        m, n, inside = means[i], counts[i], max(means[i], floors[i])
        if n > 0:
            below = (m - inside) / inside
            terms[i] += n * (log(n / inside) - below + below * below / 2)
            slopes[i] -= n * (1 - below) / inside
            curvatures[i] = n / (inside * inside)
        elif m < walls[i]:
            terms[i] += (m - walls[i]) ** 2 / (2 * floors[i])
            slopes[i] += (m - walls[i]) / floors[i]
            curvatures[i] = 1 / floors[i]
    return terms, slopes, curvatures
