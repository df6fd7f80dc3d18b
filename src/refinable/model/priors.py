"""Nuisance parameters and the auxiliary measurements that constrain them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError


@dataclass(frozen=True)
class Nuisance:
    """A nuisance parameter and its constraint."""

    name: str
    group: str
    """Its line in a breakdown of the uncertainty."""
    prior: str = "gaussian"
    """``gaussian`` or ``floating``."""
    correlated_with: dict[str, float] = field(default_factory=dict)
    base_point: float | None = None
    """The size of the farthest base point that a surrogate learned it from."""
    centre: float | None = None
    width: float | None = None
    """This and `centre` are None for 1 and 0. Only imported parameters have others."""


def merged(nuisances: Iterable[Nuisance]) -> list[Nuisance]:
    """Return one nuisance for each name, with the correlations of all that have it."""
    by_name: dict[str, Nuisance] = {}
    for new in nuisances:
        old = by_name.setdefault(new.name, new)
        shared = set(old.correlated_with) & set(new.correlated_with)
        if (old.prior, old.centre, old.width) != (new.prior, new.centre, new.width) or any(
            old.correlated_with[name] != new.correlated_with[name] for name in shared
        ):
            raise RefinableError(
                f"The nuisance {new.name} is given two different priors. Make them equal, or "
                "rename one if they are not the same parameter."
            )
        correlations = old.correlated_with | new.correlated_with
        nearest = min(filter(None, (old.base_point, new.base_point)), default=None)
        by_name[new.name] = replace(old, correlated_with=correlations, base_point=nearest)
    return list(by_name.values())


def covariance(names: Sequence[str], nuisances: Sequence[Nuisance]) -> NDArray[np.float64]:
    """Return the priors' covariance over all ``names``, with zero where there is no prior."""
    index = {name: position for position, name in enumerate(names)}
    constrained = {nuisance.name for nuisance in nuisances if nuisance.prior == "gaussian"}
    matrix = np.diag([float(name in constrained) for name in names])
    for nuisance in nuisances:
        if nuisance.prior not in ("gaussian", "floating"):
            raise RefinableError(f"The prior of {nuisance.name} must be gaussian or floating.")
        for other, correlation in nuisance.correlated_with.items():
            pair = index[nuisance.name], index.get(other, 0)
            if not {nuisance.name, other} <= constrained or matrix[pair] not in (0, correlation):
                raise RefinableError(
                    f"{nuisance.name} is correlated with {other}: both need Gaussian priors, "
                    "and the pair one correlation."
                )
            matrix[pair] = matrix[pair[::-1]] = correlation
    kept = np.flatnonzero(np.diag(matrix))
    if len(kept) and np.linalg.eigvalsh(matrix[np.ix_(kept, kept)])[0] < 1e-6:
        involved = ", ".join(nuisance.name for nuisance in nuisances if nuisance.correlated_with)
        raise RefinableError(
            f"The correlations of {involved} contradict each other (their matrix is not "
            "positive definite). Make them weaker."
        )
    widths = np.ones(len(names))
    widths[[index[each.name] for each in nuisances]] = [each.width or 1.0 for each in nuisances]
    return matrix * np.outer(widths, widths)
