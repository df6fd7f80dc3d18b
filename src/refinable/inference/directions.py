"""What the data measures: the Fisher information, its eigen-directions, and the flat ones."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from refinable.inference.identification import unidentified
from refinable.inference.minimiser.minimisers import Array, Indices
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.minimiser.shortcuts import shortcuts_of
from refinable.inference.substitution import coefficients
from refinable.model import Likelihood
from refinable.model.gram_matrices import profile_out, unit_diagonal

Direction = dict[str, float]

_FLAT = 0.1  # of the information that its POIs have alone; for a pair, a correlation of 0.9
_ONLY_QUADRATIC = 0.01  # the linear terms' share of q at a POI's own limit
_ROUNDING = 1e-10


def fisher_information(likelihood: Likelihood) -> Array:
    """Return the POIs' Fisher information at the SM, with the nuisances profiled.

    A POI has none if the simulation cannot tell its linear term from noise.
    """
    data = likelihood.asimov_data().joint
    assert data.truth is not None
    whole = data.derivatives(data.truth, np.arange(len(data.names)))[2] / 2
    pois = np.arange(len(likelihood.pois))
    information = _profiled(whole, pois)
    # A floating nuisance can take all of a POI's information, and leave only rounding.
    left = np.diag(information) > _ROUNDING * np.diag(whole)[pois]
    widths = shortcuts_of(data).scales.width
    left &= [not unidentified(data, pois[[poi]], widths, linear=True) for poi in pois]
    return information * np.outer(left, left)


def eigen_directions(likelihood: Likelihood, information: Array) -> list[tuple[float, Direction]]:
    """Return the eigenvalues and unit eigenvectors among the coefficients, the largest first."""
    names = coefficients(likelihood)
    places = [likelihood.pois.index(name) for name in names]
    sizes, axes = np.linalg.eigh(information[np.ix_(places, places)])
    sizes[sizes < _ROUNDING * sizes.max(initial=0.0)] = 0.0
    return [(float(sizes[k]), _unit(names, axes[:, k])) for k in reversed(range(len(names)))]


def gaussian_errors(information: Array, others_profiled: bool) -> list[float]:
    """Return each POI's standard error from its linear terms alone; infinite if it has none."""
    own = np.diag(information)
    left = own
    if others_profiled:
        left = np.array([_profiled(information, np.array([k]))[0, 0] for k in range(len(own))])
    pairs = zip(left, own, strict=True)
    return [float(size**-0.5) if size > _ROUNDING * alone > 0 else np.inf for size, alone in pairs]


def correlations(information: Array) -> Array:
    """Return each pair's correlation to linear order, with the other POIs fixed.

    With them profiled, one flat direction would make every entry arbitrary.
    """
    return np.where(np.eye(len(information)), 1.0, -unit_diagonal(information)[0])


def flat_directions(
    pois: Sequence[str], information: Array, limits: Mapping[str, float | None]
) -> list[Direction]:
    """Return the directions that the linear terms hardly measure: POIs, pairs, then larger sets.

    ``limits`` has each POI's distance from the SM to its own expected 95% limit, or None.
    """
    matrix, units = unit_diagonal(information)

    def flattest(places: Sequence[int]) -> tuple[float, Array]:
        sizes, axes = np.linalg.eigh(matrix[np.ix_(places, places)])
        return sizes[0], axes[:, 0]

    def along(places: Sequence[int]) -> Direction:
        return _unit([pois[place] for place in places], flattest(places)[1] / units[list(places)])

    shares = [information[k, k] * (limits[poi] or 0.0) ** 2 / 4 for k, poi in enumerate(pois)]
    left = [place for place, share in enumerate(shares) if share >= _ONLY_QUADRATIC]
    found = [{poi: 1.0} for place, poi in enumerate(pois) if place not in left]
    pairs = [pair for pair in combinations(left, 2) if flattest(pair)[0] < _FLAT]
    found += map(along, sorted(pairs, key=lambda pair: flattest(pair)[0]))
    left = [place for place in left if place not in {first for first, _ in pairs}]
    while left and flattest(left)[0] < _FLAT:
        needed = left
        for place in np.array(left)[np.argsort(np.abs(flattest(left)[1]))]:
            if flattest(fewer := [other for other in needed if other != place])[0] < _FLAT:
                needed = fewer
        found.append(along(needed))
        left = [place for place in left if place != needed[0]]
    return found


def is_limited(
    likelihood: Likelihood, axis: Direction, limits: Mapping[str, float | None], threshold: float
) -> bool:
    """Return whether the whole polynomial limits well one of the `flat_directions`.

    It does if the expected q passes ``threshold`` on both sides within the distance at which the
    linear terms alone would count as flat: Σ (c/limit)² = 10, with each POI's own ``limits``.
    """
    own = [limits[poi] or 0.0 for poi in axis]
    if not all(own) or any(likelihood.sm[poi] for poi in axis):
        return False
    if len(axis) == 1:
        return True
    far = 1 / np.sqrt(_FLAT) / np.linalg.norm(np.divide(list(axis.values()), own))
    profiler = Profiler(likelihood.asimov_data())
    lowest = profiler.descend(profiler.centre, likelihood.sm).value
    points = (likelihood.sm | {poi: t * size for poi, size in axis.items()} for t in (-far, far))
    return all(profiler.descend(profiler.centre, at).value > lowest + threshold for at in points)


def _profiled(information: Array, kept: Indices) -> Array:
    return profile_out(information, np.setdiff1d(np.arange(len(information)), kept), _ROUNDING)


def _unit(names: Sequence[str], vector: Array) -> Direction:
    """Of length 1, with its largest component positive."""
    vector = vector / np.copysign(np.linalg.norm(vector), vector[np.abs(vector).argmax()])
    return dict(zip(names, vector.tolist(), strict=True))
