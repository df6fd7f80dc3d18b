"""Polynomials in named parameters: their terms, and what a set of base points determines."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError

Term = tuple[str, ...]
"""The factors of a monomial: ``("a", "a", "b")`` is a²b and ``()`` is the constant."""

MAX_TERMS = 5000
MANY_POIS = 8
MANY_TERMS = MANY_POIS * (MANY_POIS + 3) // 2
"""Beyond these, the methods of docs/many-coefficients.md take over."""


def term_name(term: Term) -> str:
    """Return ``a*b`` for the term ``("a", "b")``, and ``1`` for the constant."""
    return "*".join(term) or "1"


def polynomial_terms(
    parameters: Sequence[str], degree: int, exclude: Iterable[str | Sequence[str]] = ()
) -> list[Term]:
    """Return the terms from degree 1 to ``degree``, less those in ``exclude`` (as ``"a*b"``)."""
    if not parameters or len(set(parameters)) != len(parameters):
        raise RefinableError(f"Parameters must be distinct and at least one: {list(parameters)}.")
    if degree < 1:
        raise RefinableError(f"The degree must be at least 1, not {degree}.")
    if degree > MAX_TERMS or comb(len(parameters) + degree, degree) - 1 > MAX_TERMS:
        raise RefinableError(
            f"{len(parameters)} parameters at degree {degree} give more than {MAX_TERMS} terms. "
            "Lower the degree or split the parameters into groups."
        )
    terms = {
        tuple(sorted(term)): term
        for order in range(1, degree + 1)
        for term in combinations_with_replacement(parameters, order)
    }
    left_out = set()
    for entry in exclude:
        factors = [name.strip() for name in entry.split("*")] if isinstance(entry, str) else entry
        if tuple(sorted(factors)) not in terms:
            raise RefinableError(
                f"Cannot leave out {term_name(tuple(factors))}: "
                f"the terms are {', '.join(map(term_name, terms.values()))}."
            )
        left_out.add(tuple(sorted(factors)))
    if len(left_out) == len(terms):
        raise RefinableError("Every term is left out. Keep at least one.")
    return [term for key, term in terms.items() if key not in left_out]


def design_matrix(
    terms: Sequence[Term], points: Sequence[Mapping[str, float]]
) -> NDArray[np.float64]:
    """Return each term's value at each point, as (points, terms). Missing parameters are 0."""
    rows = [[prod(point.get(name, 0.0) for name in term) for term in terms] for point in points]
    return np.array(rows, dtype=np.float64).reshape(len(points), len(terms))


def undetermined_terms(terms: Sequence[Term], design: NDArray[np.float64]) -> list[Term]:
    """Return the terms whose coefficients the base points of ``design`` do not fix."""
    if not len(design):
        return list(terms)
    # Unit columns, so that small steps in one parameter do not look like missing rank.
    norms = np.linalg.norm(design, axis=0)
    _, singular, directions = np.linalg.svd(design / np.where(norms > 0, norms, 1.0))
    rank = int(np.sum(singular > 1e-9 * max(singular[0], 1.0)))
    freedom = np.linalg.norm(directions[rank:], axis=0)
    return [term for term, free in zip(terms, freedom, strict=True) if free > 1e-7]


def least_squares_solver(
    terms: Sequence[Term], points: Sequence[Mapping[str, float]]
) -> NDArray[np.float64]:
    """Return the (terms, points) matrix that turns values at the points into coefficients."""
    design = design_matrix(terms, points)
    if missing := undetermined_terms(terms, design):
        raise RefinableError(
            f"The {len(points)} base points do not determine the terms "
            f"{', '.join(map(term_name, missing))}. "
            "Add base points, lower the degree or leave these terms out."
        )
    norms = np.linalg.norm(design, axis=0)
    return np.linalg.pinv(design / norms) / norms[:, None]
