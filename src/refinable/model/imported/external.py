"""Another tool's binned model: its parameters, and each bin's expected events as a node."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from refinable.errors import RefinableError, suggestion
from refinable.model.imported.graph import Builder, Graph, Node
from refinable.model.imported.kernels import Array, Indices
from refinable.model.priors import Nuisance
from refinable.polynomial import Term

SIMULATION = "simulation statistics"
"""The group of the parameters that belong to single bins, and that no other model shares."""


@dataclass(frozen=True)
class Parameter:
    name: str
    nominal: float = 0.0
    """What its auxiliary measurement found, or else where fits start."""
    constraint: Literal["gaussian", "poisson", "free"] = "gaussian"
    scale: float = 1.0
    """A Gaussian's σ, or the τ of a count with the mean τ·x."""
    low: float | None = None
    high: float | None = None
    group: str = ""

    @property
    def law(self) -> tuple[str, float, float]:
        """What two models must agree on, to share it as it is."""
        return self.constraint, self.nominal, self.scale


@dataclass(frozen=True, eq=False)
class Histogram:
    """One of the other tool's channels."""

    name: str
    samples: list[str]
    nodes: Indices
    """(1 + samples, bins): the total, and then each sample's part of it."""


@dataclass(frozen=True, eq=False)
class External:
    name: str
    graph: Graph
    parameters: list[Parameter]
    """In the order of the graph's names."""
    histograms: list[Histogram]
    observed: Array | None
    """Every bin's count. A blind likelihood is stored without."""

    @classmethod
    def of(
        cls,
        name: str,
        graph: Graph,
        parameters: Iterable[Parameter],
        histograms: list[Histogram],
        observed: Array | None,
    ) -> "External":
        """Return the model with those of the ``parameters`` that its graph has."""
        known = {parameter.name: parameter for parameter in parameters}
        return cls(name, graph, [known[each] for each in graph.names], histograms, observed)

    @cached_property
    def bins(self) -> Indices:
        """The node of every bin's total."""
        return np.concatenate([np.zeros(0, np.int64), *(h.nodes[0] for h in self.histograms)])

    @property
    def labels(self) -> list[str]:
        """Every bin's name."""
        return [f"{h.name}: bin {n}" for h in self.histograms for n in range(h.nodes.shape[1])]

    @cached_property
    def nominal(self) -> Array:
        """Every parameter's nominal value."""
        return np.array([parameter.nominal for parameter in self.parameters], np.float64)

    def priors(self) -> list[Nuisance]:
        """Return each parameter as a nuisance. A Poisson constraint is a row, and no prior."""
        found = []
        for each in self.parameters:
            is_gaussian = each.constraint == "gaussian"
            width = each.scale if is_gaussian and each.scale != 1 else None
            if each.constraint == "poisson":
                width = float(np.sqrt(max(each.nominal * each.scale, 1.0)) / each.scale)
            group = f"{self.name}: {each.group}" if each.group else self.name
            prior = "gaussian" if is_gaussian else "floating"
            found.append(
                Nuisance(each.name, group, prior, centre=each.nominal or None, width=width)
            )
        return found

    def renamed(self, names: Mapping[str, str]) -> "External":
        """Return the model with other names for some parameters."""
        self._check_known(names)
        new = [replace(each, name=names.get(each.name, each.name)) for each in self.parameters]
        by_name: dict[str, Parameter] = {}
        for each in new:
            if by_name.setdefault(each.name, each).law != each.law:
                raise RefinableError(
                    f"two parameters with different constraints would both be {each.name}. "
                    "Choose another name."
                )
        return self.rewritten(lambda to, name: to.parameter(names.get(name, name)), new)

    def with_fixed(self, values: Mapping[str, float]) -> "External":
        """Return the model with numbers in place of some parameters."""
        self._check_known(values)
        return self.rewritten(
            lambda to, name: to.constant(values[name]) if name in values else to.parameter(name)
        )

    def expanded(
        self, coefficients: Iterable[str], expansion: Callable[[Term], Mapping[Term, float]]
    ) -> "External":
        """Return the model with each coefficient, and each product of two, as its ``expansion``."""
        sums = {name: expansion((name,)) for name in coefficients}

        def parameter(to: Builder, name: str) -> Node:
            return to.sum((w, to.parameter(n)) for (n,), w in sums.get(name, {(name,): 1}).items())

        def vanishes(one: str, other: str) -> bool:
            return one in sums and other in sums and not expansion((one, other))

        new = [Parameter(name, constraint="free") for own in sums.values() for (name,) in own]
        return self.rewritten(parameter, new, vanishes)

    def rewritten(
        self,
        parameter: Callable[[Builder, str], Node],
        changed: Iterable[Parameter] = (),
        vanishes: Callable[[str, str], bool] = lambda one, other: False,
    ) -> "External":
        """Return the model with a `Graph.rewritten`, whose new parameters are ``changed``."""
        graph, places = self.graph.rewritten(parameter, vanishes)
        histograms = [replace(each, nodes=places[each.nodes]) for each in self.histograms]
        return self.of(self.name, graph, [*self.parameters, *changed], histograms, self.observed)

    def closed(self) -> "External":
        """Return the model without its bins, for a fit that may not see their data."""
        return replace(self, histograms=[], observed=np.zeros(0))

    def _check_known(self, names: Iterable[str]) -> None:
        for name in set(names) - set(self.graph.names):
            raise RefinableError(f"it has no parameter {name}.{suggestion(name, self.graph.names)}")
