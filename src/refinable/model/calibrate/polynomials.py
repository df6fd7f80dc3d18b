"""The SMEFT polynomial after matching: flat where the simulation is, and positive everywhere."""

from collections.abc import Sequence

import numpy as np

from refinable.learn import positivity
from refinable.model import paging
from refinable.model.calibrate.algebra import ROUNDING, Array, significant_part
from refinable.model.calibrate.matching import Match
from refinable.model.calibration import FRACTION, Polynomial
from refinable.polynomial import Term, polynomial_terms

_MARGIN = 1.0  # which for a rate alone is 3σ
_SIGNIFICANT = 3.0


def finish_polynomial(
    matches: Sequence[Match], terms: Sequence[Term], coefficients: Array
) -> Polynomial:
    """Return the last step for a process whose linear and then quadratic terms were matched.

    ``coefficients`` are its events' own, as (terms, events).
    """
    response, unchanged = matches[0].response, np.zeros(0)
    pois = [term[0] for term in terms if len(term) == 1]
    if list(terms) != polynomial_terms(pois, len(matches)):
        return Polynomial(response.place.start, np.eye(len(terms)), unchanged, unchanged)
    flat, scales = _flat_to_first_order(matches[0])
    if len(matches) == 2 and len(flat):
        flat = _flat_to_second_order(flat, coefficients[len(pois) :])
    scaled = np.linalg.qr((flat * scales).T)[0]
    along = np.eye(len(pois)) - (scaled / scales[:, None]) @ (scaled.T * scales)
    projection = _on_terms(along, len(matches))
    shape = len(terms), len(response.share)
    columns = paging.filled(shape, lambda part: projection @ matched_columns(matches, part))
    predicted = response.rows.table.columns[response.place.start :][: len(terms)]
    as_simulated = response.rows.binned and np.allclose(columns, predicted, 10 * ROUNDING, 1e-12)
    if len(matches) == 1 or as_simulated:
        return Polynomial(response.place.start, projection, unchanged, unchanged)
    weights = response.rows.expected * response.share
    weights /= weights.sum()
    linear, step = columns[: len(pois)], len(weights) // positivity.CALIBRATION_EVENTS + 1
    arrays = positivity.calibrate(
        columns[:, ::step].T, weights[::step], columns @ weights, (linear * weights) @ linear.T
    )
    return Polynomial(response.place.start, projection, arrays["units"], arrays["congruence"])


def matched_columns(matches: Sequence[Match], rows: slice) -> Array:
    """Return the (terms, rows) that the matches give."""
    return np.vstack([match.remix.on(match.response.functions_on(rows)) for match in matches])


def _flat_to_first_order(match: Match) -> tuple[Array, Array]:
    """The combinations of POIs whose linear response is only noise, and each POI's scale."""
    response, remix = match.response, match.remix
    unit, gram = np.eye(response.size), response.gram
    scores = remix.shared + remix.own @ unit[FRACTION:][: 1 + response.count]
    mean = gram.orthonormal(unit[[FRACTION]], unit[:0])
    tests = np.vstack([mean, gram.orthonormal(scores, mean)])
    measured = tests @ response.modelled(remix)
    sizes, noise = np.linalg.norm(measured, axis=0), match.noise.of_smeft(tests)

    def flat_among(pois: list[int]) -> Array:
        found = significant_part(
            measured[:, pois], noise[:, pois][..., pois], sizes[pois], _MARGIN
        )[1]
        return found @ np.eye(response.count)[pois]

    involved = list(range(response.count))
    flat = flat_among(involved)
    scales = np.hypot(sizes, np.sqrt(np.diag(noise[0, :, 0])))
    scales = np.where(scales > 0, scales, 1.0)
    # Noise gives every POI a small part in a flat direction, which would leave them all unbounded.
    for poi in np.argsort(np.linalg.norm(flat * scales, axis=0)) if len(flat) else ():
        fewer = [other for other in involved if other != poi]
        if len(fewer) >= len(flat) and len(without := flat_among(fewer)) == len(flat):
            involved, flat = fewer, without
    return flat, scales


def _flat_to_second_order(flat: Array, quadratic: Array) -> Array:
    """Those of the directions along which the events' squares are as often negative as positive.

    By their signs, because the sum of a long tail is not significant even if it is certain.
    """
    first, second = np.triu_indices(flat.shape[1])
    mean = np.zeros((flat.shape[1],) * 2)
    mean[first, second] = quadratic.sum(axis=1)
    directions = np.linalg.eigh(flat @ (mean + mean.T) @ flat.T)[1].T @ flat
    products = directions[:, first] * directions[:, second]
    squares = products @ quadratic
    signs = np.sign(squares) * (
        np.abs(squares) > 100 * ROUNDING * np.abs(products) @ np.abs(quadratic)
    )
    return directions[np.abs(signs.sum(axis=1)) <= _SIGNIFICANT * np.linalg.norm(signs, axis=1)]


def _on_terms(along: Array, degree: int) -> Array:
    """The map of a polynomial's coefficients that puts ``along @ θ`` in place of θ."""
    count = len(along)
    if degree == 1:
        return along.T
    first, second = np.triu_indices(count)
    products = along[first][:, first] * along[second][:, second]
    products += (first != second) * along[first][:, second] * along[second][:, first]
    matrix = np.zeros((count + len(first),) * 2)
    matrix[:count, :count], matrix[count:, count:] = along.T, products.T
    return matrix
