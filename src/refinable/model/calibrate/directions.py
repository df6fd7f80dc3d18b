"""The few directions that every response is matched along: those that the limits depend on."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from refinable.model.calibrate.algebra import Array
from refinable.model.calibrate.rows import RowSet
from refinable.model.calibration import Remix, Scores
from refinable.model.channel import SMEFT, layout, poi_terms
from refinable.polynomial import Term

_AT_THE_LIMIT = 4.0  # Λ
_NOTICEABLE = 0.01  # of Λ there
_MOST_NUISANCES = 6
_FLOATING_PRECISION = 1e-2
_RADII = np.geomspace(1e-2, 1e4, 61)  # in widths


@dataclass(frozen=True)
class Directions:
    scores: Scores
    """Orthonormal in the likelihood's curvature."""
    limits: Array
    """(points, terms): the channel's `poi_terms` at points near the 95% contour."""


def most_directions(of_pois: Sequence[Term]) -> int:
    """Return how many `choose_directions` can choose."""
    return 1 + sum(len(set(term)) == 1 for term in of_pois) + _MOST_NUISANCES


def scores_from(terms: Mapping[str, Mapping[str, list[Term]]], matrix: Array) -> Scores:
    """Return the combinations in a (combinations, 1 + all columns) matrix, less unused columns."""
    fractions = np.zeros(matrix.shape[1] - 1, dtype=np.intp)
    for _, name, place in layout(terms):
        fraction = place.start if name is None else fractions[place.start - 1]
        fractions[place] = fraction
    used = np.flatnonzero(matrix[:, 1:].any(axis=0))
    return Scores(used, fractions[used], matrix[:, [0, *(used + 1)]])


def total_scores(
    terms: Mapping[str, Mapping[str, list[Term]]], wanted: Sequence[Term], remixes: Iterable[Remix]
) -> Array:
    """Return how all processes together change with each term, as (terms, 1 + all columns)."""
    places = list(layout(terms))
    width = places[-1][2].stop
    columns = np.eye(width, 1 + width, 1)
    for remix in remixes:
        columns[remix.place, 1 + remix.fraction] = remix.own[:, 0]
        columns[remix.place, 1:][:, remix.place] = remix.own[:, 1:]
    index = {term: row for row, term in enumerate(wanted)}
    total = np.zeros((len(wanted), 1 + width))
    for owner, name, place in places:
        for column, term in enumerate(terms[owner][name] if name else [], place.start):
            if (key := tuple(sorted(term))) in index:
                total[index[key]] += columns[column]
    return total


def choose_directions(
    rows: RowSet, remixes: Sequence[Remix], floating: Collection[str]
) -> Directions:
    """Return the rate, the POIs' scores, and the shapes of the nuisances that a limit pulls."""
    terms = poi_terms(rows.terms, rows.processes)
    varied = (t for own in rows.terms.values() for n in own if n != SMEFT for t in own[n])
    names = {name for term in varied for name in term}
    names |= {name for process in rows.processes for name in process.rates}
    nuisances = sorted(names)
    matrix = total_scores(rows.terms, [(), *terms, *((name,) for name in nuisances)], remixes)
    matrix[0, 0] = 1
    of_pois, of_nuisances = slice(1, 1 + len(terms)), slice(1 + len(terms), None)
    for process in rows.processes:
        rates = [process.rates.get(name, 0.0) for name in nuisances]
        matrix[of_nuisances, 1 + rows.fraction(process.name)] += rates
        if process.signal_strength:
            matrix[1 + terms.index((process.signal_strength,)), 1 + rows.fraction(process.name)] = 1
    gram = rows.gram(scores_from(rows.terms, matrix))
    prior = np.diag([_FLOATING_PRECISION if name in floating else 1.0 for name in nuisances])
    curvature = gram.absolute * rows.metric.sum() / np.abs(rows.metric).sum()
    pulls = np.linalg.solve(
        curvature[of_nuisances, of_nuisances] + prior, curvature[of_nuisances, of_pois]
    )
    limits = _near_the_limits(
        terms, curvature[of_pois, of_pois] - curvature[of_pois, of_nuisances] @ pulls
    )
    unit = np.eye(len(matrix))
    basis = gram.orthonormal(unit[:1], unit[:0])
    linear = unit[of_pois][[len(term) == 1 for term in terms]]
    basis = np.vstack([basis, gram.orthonormal(linear, basis, 1e-9)])
    squares = np.array([len(term) == 2 and len(set(term)) == 1 for term in terms], dtype=bool)
    for candidates, sizes, most in (
        (unit[of_pois][squares], limits[:, squares], len(terms)),
        (unit[of_nuisances], limits @ pulls.T, _MOST_NUISANCES),
    ):
        largest = np.max(sizes**2, axis=0, initial=0.0)
        for _ in range(min(most, len(candidates))):
            new = candidates - candidates @ gram.signed @ basis.T @ basis
            effects = largest * np.einsum("ij,jk,ik->i", new, gram.signed, new)
            if effects[best := effects.argmax()] < _NOTICEABLE * _AT_THE_LIMIT:
                break
            basis = np.vstack([basis, gram.orthonormal(candidates[[best]], basis, 1e-9)])
            largest[best] = 0
    return Directions(scores_from(rows.terms, basis @ matrix), limits)


def _near_the_limits(terms: Sequence[Term], information: Array) -> Array:
    """Along each POI and each eigenvector of their information, for a normal likelihood."""
    pois = sorted({name for term in terms for name in term})
    factors = np.array([[*map(pois.index, term), len(pois)][:2] for term in terms], np.intp)
    factors, linear = factors.reshape(-1, 2), [k for k, term in enumerate(terms) if len(term) == 1]
    sharpness = np.zeros(len(pois))
    for term, size in zip(terms, np.diag(information).clip(0), strict=True):
        if len(set(term)) == 1:
            slot = pois.index(term[0])
            sharpness[slot] = max(sharpness[slot], size ** (0.5 / len(term)))
    widths = np.divide(1, sharpness, out=np.zeros(len(pois)), where=sharpness > 0)
    first = np.zeros((len(pois), len(pois)))
    first[np.ix_(*[factors[linear, 0]] * 2)] = information[np.ix_(linear, linear)]
    rays = np.vstack([np.eye(len(pois)), np.linalg.eigh(first * np.outer(widths, widths))[1].T])
    points = []
    for ray in np.vstack([rays, -rays]) * widths:
        values = np.column_stack([np.outer(_RADII, ray), np.ones(len(_RADII))])
        along = values[:, factors[:, 0]] * values[:, factors[:, 1]]
        beyond = np.sum(along @ information * along, axis=1) > _AT_THE_LIMIT
        points += list(along[beyond][:1])
    return np.array(points).reshape(len(points), len(terms))
