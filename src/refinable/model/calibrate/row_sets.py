"""Calibrate one set of rows, and turn what stays in doubt into the likelihood's noise."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from math import prod

import numpy as np

from refinable import jit
from refinable.model import paging
from refinable.model.calibrate.algebra import Array, products
from refinable.model.calibrate.directions import Directions, choose_directions, scores_from
from refinable.model.calibrate.matching import Match, match_own, match_shared
from refinable.model.calibrate.polynomials import finish_polynomial, matched_columns
from refinable.model.calibrate.responses import Response
from refinable.model.calibrate.rows import RowSet, Shared
from refinable.model.calibration import Polynomial, Remix, Scores
from refinable.model.channel import SMEFT, poi_terms, smeft_terms
from refinable.polynomial import Term

_NEGLIGIBLE = 0.005  # of the statistical variance

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Calibrated:
    """The fields of a `Calibration`, and this set's part of the `Statistics`."""

    directions: Scores
    remixes: list[Remix]
    polynomials: list[Polynomial]
    noise_shapes: Array
    constant: dict[str, Array]
    smeft: dict[str, Array]


@dataclass(frozen=True)
class _PoiNoise:
    process: str
    order: list[int]
    """The place of each of the process's terms among the channel's."""
    tested: Array
    """(directions, events)"""
    left: Array
    """(terms, events)"""
    unmatched: Array
    """(directions, terms)"""
    projection: Array
    """Along a flat direction noise would grow without end, and take every other limit with it."""

    def covariance_at(self, limits: Array) -> Array:
        """Between the directions, as the mean over points near the limits."""
        own = limits[:, self.order] @ self.projection
        moments = own.T @ own / max(len(own), 1)

        def piece(part: slice) -> Array:
            left = self.left[:, part]
            return products(self.tested[:, part], np.einsum("ai,ai->i", moments @ left, left))

        return _over_events(piece, self.left) + self.unmatched @ moments @ self.unmatched.T

    def form(self, shape: Array, terms: int) -> Array:
        """The variance along ``shape`` as a quadratic form of the channel's terms."""
        along = shape @ self.tested
        squares = _over_events(lambda part: self.left[:, part] ** 2 @ along[part] ** 2, along)
        inverse = 3 / np.where(squares > 0, squares, 1.0)[:, None]

        def piece(part: slice) -> Array:
            parts = self.left[:, part] * along[part]
            # A limit is too tight if the truth is below the simulation. By Poisson's law a single
            # event can be too much by half of what a normal error says, at 95%.
            parts /= np.sqrt(1 + parts**2 * inverse)
            return parts @ parts.T

        unmatched = shape @ self.unmatched
        unmatched = np.sign(unmatched) * np.sqrt((unmatched**2 - squares).clip(0))
        own = _over_events(piece, along) + np.outer(unmatched, unmatched)
        form = np.zeros((terms, terms))
        form[np.ix_(self.order, self.order)] = self.projection @ own @ self.projection.T
        return form


def calibrate_rows(rows: RowSet, floating: Collection[str]) -> Calibrated:
    """Return the calibration of ``rows``; ``floating`` are the nuisances without a prior."""
    none = Shared(rows, scores_from(rows.terms, np.zeros((0, 1 + len(rows.table.columns)))))
    own = {}
    for process, name, make, together in _responses(rows, none):
        if response := make():
            own[response.place.start] = match_own(response, together)
        del response  # with its copies, before the next one is made
        logger.info("Matched the own shape of %s of %s", name, process)
    directions = choose_directions(rows, [shapes.remix for shapes in own.values()], floating)
    shared = Shared(rows, directions.scores)

    def tested_on(events: slice) -> Array:
        own_rows = rows.rows_of(events)
        return shared.values[:, own_rows] / (1 + rows.table.weight[own_rows])

    tested = paging.filled((len(shared.values), len(rows.weights)), tested_on)
    covariances = _of_rates(rows, tested)
    logger.info("Chose %d shared directions", len(tested))
    remixes, polynomials = list[Remix](), list[Polynomial]()
    noises = list(_of_strengths(rows, tested))

    def match_surrogate(process: str, name: str, responses: Iterable[Response | None]) -> None:
        matches = [match_shared(each, own[each.place.start]) for each in responses if each]
        remixes.extend(match.remix for match in matches)
        terms = rows.terms[process][name]
        if name == SMEFT:
            polynomials.append(finish_polynomial(matches, terms, rows.smeft[process]))
            noises.append(_smeft_noise(rows, matches, polynomials[-1], terms, tested))
            return
        for match in matches:
            alternative = f"{process}.{name}" if match.response.independent else process
            for term, (covariance, nominal) in zip(terms, match.covariances(), strict=True):
                for sample, share in ((process, nominal), (alternative, 1 - nominal)):
                    added = share * rows.reuse[process] * _mean_square(term) * covariance
                    covariances[sample] = covariances.get(sample, 0.0) + added

    parts = _responses(rows, shared)
    for (process, name), its_parts in groupby(parts, key=lambda part: part[:2]):
        match_surrogate(process, name, (make() for _, _, make, _ in its_parts))
        logger.info("Matched the shared directions of %s of %s", name, process)
    if not rows.binned:
        heaviest, excess = _beyond_pooling(rows, tested)
        covariances[heaviest] += excess
    return Calibrated(
        directions.scores, remixes, polynomials, *_along_axes(directions, covariances, noises)
    )


def _responses(
    rows: RowSet, shared: Shared
) -> Iterator[tuple[str, str, Callable[[], Response | None], bool]]:
    """Process, surrogate, what makes its response, and whether its terms are matched together."""
    for (process, name), place in rows.places.items():
        if name is None or not rows.nominal[process].weight.sum() > 0:
            continue
        if name != SMEFT:
            make = partial(Response.to_group, rows, process, name, shared)
            yield process, name, make, False
        elif process in rows.smeft:
            linear = sum(len(term) == 1 for term in rows.terms[process][SMEFT])
            for first, last in ((0, linear), (linear, place.stop - place.start)):
                if last > first:
                    part = slice(place.start + first, place.start + last)
                    terms = rows.smeft[process][first:last]
                    of_part = partial(Response, rows, process, part, shared, terms)
                    yield process, name, of_part, last == linear


def _beyond_pooling(rows: RowSet, tested: Array) -> tuple[str, Array]:
    """The nominal sum's variance that a(x) falls short of, and the process with the most of it."""
    counts = [len(events.rows) for events in rows.nominal.values()]
    squares = rows.weights**2 * np.repeat([rows.reuse[name] for name in rows.nominal], counts)
    beyond = squares - rows.weights * rows.table.weight
    variances, axes = np.linalg.eigh(_products(tested, beyond))
    # A thin sample that lacks its share of far events also seems to scatter less than it does.
    variances += [np.linalg.norm((axis @ tested) ** 2 * beyond) for axis in axes.T]
    heaviest = max(rows.events_of, key=lambda name: squares[rows.events_of[name]].sum())
    return heaviest, (axes * variances.clip(0)) @ axes.T


def _beyond_fractions(rows: RowSet, rates: Array) -> Array:
    """Each event's change of weight with these rates by process, less that by the fractions."""
    names = [process.name for process in rows.processes]
    left, own_rows = np.zeros(len(rows.weights)), rows.rows_of(slice(None))
    for name, rate in zip(names, rates, strict=True):
        left -= rate * rows.table.columns[rows.fraction(name), own_rows].astype(np.float64)
        left[rows.events_of[name]] += rate
    return rows.weights * left


def _of_rates(rows: RowSet, tested: Array) -> dict[str, Array]:
    """The error of a rate nuisance's response, which is that of the processes' fractions."""
    names = [process.name for process in rows.processes]
    covariances = {name: np.zeros((len(tested), len(tested))) for name in names}
    for nuisance in sorted({name for process in rows.processes for name in process.rates}):
        rates = np.array([process.rates.get(nuisance, 0.0) for process in rows.processes])
        if np.ptp(rates) > 0:
            left = _beyond_fractions(rows, rates)
            mismatch, noise = tested @ left, _products(tested, left**2)
            name = names[np.abs(rates).argmax()]
            covariances[name] += rows.reuse[name] * (noise + np.outer(mismatch, mismatch))
    return covariances


def _of_strengths(rows: RowSet, tested: Array) -> Iterator[_PoiNoise]:
    """The error of a signal strength's response, which is that of the fractions too."""
    for order, term in enumerate(poi_terms(rows.terms, rows.processes)):
        scaled = np.array([(p.signal_strength,) == term for p in rows.processes], dtype=float)
        if scaled.any():
            name = rows.processes[int(scaled.argmax())].name
            left = np.sqrt(rows.reuse[name]) * _beyond_fractions(rows, scaled)[None]
            yield _PoiNoise(name, [order], tested, left, tested @ left.T, np.eye(1))


def _smeft_noise(
    rows: RowSet,
    matches: Sequence[Match],
    polynomial: Polynomial,
    terms: Sequence[Term],
    tested: Array,
) -> _PoiNoise:
    def removed_on(part: slice) -> Array:
        columns = matched_columns(matches, part)
        return columns - polynomial.on(columns)

    removed, unmatched = paging.filled((len(terms), len(rows.expected)), removed_on), []
    for match in matches:
        own, removed = np.split(removed, [match.response.count])
        lost = match.response.modelled(own)
        shares = np.array([1 - belief.applied for belief in match.beliefs])
        unmatched.append(match.directions @ lost + match.mismatches.T * shares)
    del own, removed
    order = [smeft_terms(rows.terms).index(tuple(sorted(term))) for term in terms]
    process = matches[0].response.process
    scale = np.sqrt(rows.reuse[process])
    left = paging.filled(
        (len(terms), len(rows.weights)),
        lambda events: scale * np.vstack([match.noise.left(events)[0] for match in matches]),
    )
    return _PoiNoise(
        process, order, tested, left, scale * np.hstack(unmatched), polynomial.projection
    )


def _along_axes(
    directions: Directions, covariances: dict[str, Array], noises: Sequence[_PoiNoise]
) -> tuple[Array, dict[str, Array], dict[str, Array]]:
    """The noise's principal axes near the limits, and each sample's variance along them."""
    limits = directions.limits
    constant = np.sum(list(covariances.values()), axis=0)
    total = sum((noise.covariance_at(limits) for noise in noises), constant)
    sizes, axes = np.linalg.eigh(total)
    # One point among many can have that many times the mean.
    axes = axes[:, sizes * max(len(limits), 1) > _NEGLIGIBLE].T
    count = limits.shape[1]
    forms: dict[str, Array] = {}
    for noise in noises:
        form = np.reshape([noise.form(axis, count) for axis in axes], (len(axes), count, count))
        forms[noise.process] = forms.get(noise.process, 0.0) + form
    variances = {name: np.sum(axes @ each * axes, axis=1) for name, each in covariances.items()}
    at_limits = (np.einsum("pa,kab,pb->pk", limits, form, limits) for form in forms.values())
    largest = sum(at_limits, np.zeros((len(limits), len(axes)))).max(axis=0, initial=0.0)
    kept = largest + sum(variances.values()) > _NEGLIGIBLE
    variances = {name: each[kept] for name, each in variances.items()}
    return axes[kept], variances, {name: form[kept] for name, form in forms.items()}


def _over_events(work: Callable[[slice], Array], like: Array) -> Array:
    return paging.summed(work, jit.pieces(like.shape[-1]))


def _products(values: Array, weights: Array) -> Array:
    return _over_events(lambda part: products(values[:, part], weights[part]), weights)


def _mean_square(term: Term) -> float:
    """Of a product of independent unit Gaussians."""
    return prod(prod(range(1, 2 * power, 2)) for power in Counter(term).values())
