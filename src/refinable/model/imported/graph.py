"""Functions of the parameters as a graph of arithmetic, which is data and never code."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from refinable.errors import RefinableError
from refinable.model.imported import kernels
from refinable.model.imported.kernels import (
    AT_LEAST,
    EXP,
    INPUT,
    LOG,
    POWER,
    PRODUCT,
    SUM,
    Array,
    Indices,
)

Node = int

_MOST_DERIVATIVES = 200_000_000


@dataclass(frozen=True, eq=False)
class Graph:
    names: list[str]
    kinds: Indices
    constants: Array
    """An input's place in `names`, a sum's constant, a power's exponent, or a lower bound."""
    starts: Indices
    """Where each node's `children` and `weights` start, and then where the last one's end."""
    children: Indices
    weights: Array

    @cached_property
    def nodes(self) -> kernels.Nodes:
        """The arrays, as the kernels take them."""
        return self.kinds, self.constants, self.starts, self.children, self.weights

    def values(self, inputs: Array) -> Array:
        """Return every node's value, for parameters in the order of `names`."""
        return kernels.forward(self.nodes, inputs)[0]

    def sparse(self, slopes: Array) -> tuple[Indices, Indices, Array]:
        """Return every node's gradient as a compressed sparse row, from `forward`'s slopes."""
        offsets, pattern = self._pattern
        found = kernels.gradients(self.nodes, slopes, offsets, pattern, len(self.names))
        return offsets, pattern, found

    def jacobian(self, inputs: Array, nodes: Indices) -> Array:
        """Return the derivatives of some nodes, as (nodes, parameters)."""
        from scipy.sparse import csr_array

        sparse = self.sparse(kernels.forward(self.nodes, inputs)[1])
        return csr_array(sparse[::-1], (len(self.kinds), len(self.names)))[nodes].toarray()

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices]:
        """The inputs that each node depends on."""
        children, found, total = self.children.tolist(), list[frozenset[int]](), 0
        spans = pairwise(self.starts.tolist())
        for kind, constant, span in zip(self.kinds, self.constants, spans, strict=True):
            parts = {found[child] for child in children[slice(*span)]}
            own = frozenset([int(constant)] if kind == INPUT else [])
            found.append(parts.pop() if len(parts) == 1 else own.union(*parts))
            if (total := total + len(found[-1])) > _MOST_DERIVATIVES:
                raise RefinableError("The imported model is too large. Prune its nuisances.")
        ordered = {own: np.array(sorted(own), np.int64) for own in set(found)}
        return np.cumsum([0, *map(len, found)]), np.concatenate([ordered[own] for own in found])

    def rewritten(
        self,
        parameter: Callable[["Builder", str], Node],
        vanishes: Callable[[str, str], bool] = lambda one, other: False,
    ) -> tuple["Graph", Indices]:
        """Return the graph with a node for each ``parameter``, and where each old node is in it.

        A product of two parameters for which ``vanishes`` holds becomes 0.
        """
        builder, new, inputs = Builder(), list[Node](), dict[Node, str]()
        children, weights = self.children.tolist(), self.weights.tolist()
        spans = (slice(*span) for span in pairwise(self.starts.tolist()))
        for kind, c, span in zip(self.kinds.tolist(), self.constants.tolist(), spans, strict=True):
            named = [inputs[child] for child in children[span] if child in inputs]
            if kind == INPUT:
                inputs[len(new)] = self.names[int(c)]
                new.append(parameter(builder, self.names[int(c)]))
            elif kind == PRODUCT and len(named) == 2 and vanishes(*named):
                new.append(builder.constant(0.0))
            else:
                new.append(builder.node(kind, c, [new[k] for k in children[span]], weights[span]))
        return builder.graph(), np.array(new)


class Builder:
    """Each method returns a node. Equal nodes are made once."""

    def __init__(self) -> None:
        self._names: dict[str, int] = {}
        self._nodes: dict[tuple[int, float, tuple[Node, ...], tuple[float, ...]], Node] = {}

    def node(
        self, kind: int, constant: float, children: Iterable[Node], weights: Iterable[float] = ()
    ) -> Node:
        """Return a node of any kind."""
        own = tuple(children)
        key = kind, float(constant), own, tuple(weights) or (1.0,) * len(own)
        return self._nodes.setdefault(key, len(self._nodes))

    def parameter(self, name: str) -> Node:
        """Return the parameter of this name."""
        return self.node(INPUT, self._names.setdefault(name, len(self._names)), ())

    def constant(self, value: float) -> Node:
        """Return a number."""
        return self.node(SUM, value, ())

    def sum(self, terms: Iterable[tuple[float, Node]], constant: float = 0.0) -> Node:
        """Return constant + Σ weight·node."""
        kept = [(float(weight), node) for weight, node in terms if weight]
        if len(kept) == 1 and kept[0][0] == 1 and not constant:
            return kept[0][1]
        return self.node(SUM, constant, (node for _, node in kept), (w for w, _ in kept))

    def product(self, *factors: Node) -> Node:
        """Return the product, as a balanced tree, in which the derivatives cost least."""
        if len(factors) < 2:
            return factors[0] if factors else self.constant(1.0)
        half = len(factors) // 2
        return self.node(PRODUCT, 0, (self.product(*factors[:half]), self.product(*factors[half:])))

    def exp(self, x: Node) -> Node:
        """Return eˣ."""
        return self.node(EXP, 0, [x])

    def log(self, x: Node) -> Node:
        """Return ln x."""
        return self.node(LOG, 0, [x])

    def power(self, x: Node, exponent: float) -> Node:
        """Return x to a fixed power."""
        if exponent in (0, 1, 2):
            return self.product(*[x] * int(exponent))
        return self.node(POWER, exponent, [x])

    def at_least(self, x: Node, low: float) -> Node:
        """Return max(x, low)."""
        return self.node(AT_LEAST, low, [x])

    def graph(self) -> Graph:
        """Return all nodes so far."""
        kinds, constants, children, weights = zip(*self._nodes, strict=True)
        return Graph(
            list(self._names),
            np.array(kinds, np.int64),
            np.array(constants, np.float64),
            np.cumsum([0, *map(len, children)]),
            np.array([child for own in children for child in own], np.int64),
            np.array([weight for own in weights for weight in own], np.float64),
        )
