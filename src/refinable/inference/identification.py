"""The POIs whose effect the simulation cannot tell from its own noise.

Along such a direction no valid interval can end (Dufour, Econometrica 65, 1365), whereas the
likelihood would take the noise for an effect.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtri

from refinable.inference.local_model import LocalModel, Scores, local_model
from refinable.inference.minimiser.minimisers import Array, Indices
from refinable.model import Objective

_CHANCE = 0.01
_SWAMPED = 1e4  # the simulation's variance over the data's, far out along a direction
_NOISY = 1e-3  # of the noisiest function's variance


def unidentified(data: Objective, pois: Indices, widths: Array, linear: bool = False) -> set[int]:
    """Return those of the floating ``pois`` that take part in a direction of noise alone.

    If ``linear``, their quadratic terms do not count.
    """
    if not (len(pois) and any(noise.grows for noise in data.noise)):
        return set()
    scores = Scores.at(data, data.origin, pois, pois[:0], widths)
    if linear:
        is_linear = np.array([len(term) == 1 for term in scores.terms])
        scores = replace(scores, noise=scores.noise * np.outer(is_linear, is_linear))
    model, x = local_model(scores, data.origin[pois], widths[pois], count=False)
    among = [n for n, poi in enumerate(pois) if (n,) in scores.terms and not data.origin[poi]]
    places = {n: scores.terms.index((n,)) for n in among}
    if not (flat := _noise_directions(model, x, places, linear)):
        return set()
    fewer = {n: {k: v for k, v in places.items() if k != n} for n in among}
    return {int(pois[n]) for n in among if _noise_directions(model, x, fewer[n], linear) < flat}


def _noise_directions(model: LocalModel, x: Array, places: dict[int, int], linear: bool) -> int:
    """How many there are among some POIs, whose linear terms have these ``places``."""
    terms, freedom = (
        list(places.values()),
        int(np.sum(model.kappa > _NOISY * model.kappa.max(initial=0))),
    )
    if not (terms and freedom):
        return 0
    # The merge keeps no shape for noise that is negligible at the limits, but it is not none.
    least = model.kappa[model.kappa > _NOISY * model.kappa.max()].min()
    slopes = model.slopes[terms] / np.sqrt(np.maximum(model.kappa, least))
    noise, measured = model.noise[:, terms].T @ model.noise[:, terms], slopes @ slopes.T
    both = measured + noise
    shares, axes = eigh(noise, both + np.diag(1e-12 * np.diag(both) + 1e-200))
    count = 0
    for number, (share, axis) in enumerate(zip(shares[::-1], axes.T[::-1], strict=True)):
        chi2, far = 1 / max(share, 1e-200) - 1, x.copy()
        limit = chdtri(max(freedom - len(terms) + number + 1, 1), _CHANCE)
        if chi2 < limit and not linear:
            far[list(places)] += axis * np.sqrt(_SWAMPED / share / model.kappa.max())
            m = model.monomials(far)
            variances = 1 + model.kappa * np.sum((model.noise @ m) ** 2)
            chi2, limit = (
                np.sum(((m - model.origin) @ model.slopes) ** 2 / variances),
                chdtri(freedom, _CHANCE),
            )
        count += chi2 < limit
    return count
