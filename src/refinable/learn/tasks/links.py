"""A last correction u → u + f(u) of each learned function u.

Trees cut along one feature at a time. So they are slow to find that a function of many features
bends or saturates, which one broken line f shows.
"""

import numpy as np

from refinable.learn.samples import Array

_KNOT_SHARES = np.array([0.002, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 0.998])
KNOTS = len(_KNOT_SHARES)
_DOUBT = 2.0  # times the χ² that f has by chance


def fitted_links(learned: Array, weights: Array, targets: Array) -> Array:
    """Return the (functions, 2, knots) lines. The ``learned`` estimate ``targets``/``weights``."""
    found = np.zeros((learned.shape[1], 2, KNOTS))
    for link, own, target in zip(found, learned.T, targets.T, strict=True):
        link[0] = knots = np.quantile(own, _KNOT_SHARES)
        if np.diff(knots).min() > 0:
            hats = np.array([np.interp(own, knots, unit) for unit in np.eye(KNOTS)])
            left = target - weights * own
            inverse = np.linalg.pinv((hats * np.abs(weights)) @ hats.T)
            values, chance = inverse @ (hats @ left), np.sum(inverse * ((hats * left**2) @ hats.T))
            link[1] = values * max(1 - _DOUBT * chance / max(values @ hats @ left, 1e-300), 0.0)
    return found


def linked(learned: Array, links: Array) -> Array:
    """Return the (events, functions) with their corrections."""
    return np.array([u + np.interp(u, *link) for u, link in zip(learned.T, links, strict=True)]).T
