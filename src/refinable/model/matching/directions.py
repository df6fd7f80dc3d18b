"""The functions D that responses are measured along: the scores that a limit can depend on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from refinable.model.channel import SMEFT, Process, layout, poi_terms
from refinable.model.gram_matrices import profile_out
from refinable.model.matching.sums import GramSchmidt, products, products_by_fold, summed
from refinable.model.response_map import Array, Columns, Directions, Index, Ladder, Scores, Table
from refinable.names import TILTS
from refinable.polynomial import Term

Terms = Mapping[str, Mapping[str, list[Term]]]

AT_THE_LIMIT = 4.0  # q
_NOTICEABLE = 0.01  # of q there
_MOST_NUISANCES, _FEWEST_QUADRATIC = 6, 6
_EVENTS_EACH = 100  # effective simulated ones, for a quadratic term's function
_MOST_RUNGS, _RUNG_STEP = 5, np.log(5)
_FEWEST_EVENTS = 5  # that measure a sample's density beyond the ladder's end
POOLED_ROWS = 20  # of all folds, which steady each fold's own projections
_FLOATING_PRECISION = 1e-2
_RADII = np.geomspace(1e-2, 1e4, 61)  # in widths


def most_directions(terms: Terms, processes: Sequence[Process]) -> int:
    """Return how many functions `Candidates.chosen` can choose."""
    signals = len({process.signal_strength for process in processes} - {None})
    linear = sum(len(term) == 1 for own in terms.values() for term in own.get(SMEFT, []))
    quadratic = max(2 * linear, _FEWEST_QUADRATIC)
    fractions = len(_smeft_fractions(terms, processes))
    return 1 + signals * _MOST_RUNGS + linear + quadratic + fractions + _MOST_NUISANCES


def _smeft_fractions(terms: Terms, processes: Sequence[Process]) -> list[int]:
    """The columns with the g of each process that has SMEFT terms, and shares its hidden shapes.

    A change of its rate has the shape g, so that is where the noise of its SMEFT rate lies.
    """
    strengths = [process.signal_strength for process in processes]
    sharing = {p.name for p in processes if strengths.count(p.signal_strength) > 1}
    return [
        place.start
        for owner, name, place in layout(terms)
        if name is None and owner in sharing and SMEFT in terms[owner]
    ]


@dataclass(frozen=True)
class Candidates:
    """1, then each process's score of each SMEFT term, each nuisance's whole score, and some g."""

    scores: Scores
    terms: list[Term]
    """Of those scores."""
    smeft: int
    """How many of those are SMEFT terms."""
    limits: list[dict[str, float]]
    """Points near the expected 95% contour."""
    sizes: Array
    """For each candidate, the largest square of its factor at those points."""
    distinct: dict[str, float]
    """For each nuisance, the share of its shape beyond the POIs' that no other one can imitate."""

    @classmethod
    def of(
        cls,
        terms: Terms,
        processes: Sequence[Process],
        columns: Columns,
        metric: Array,
        floating: Collection[str],
    ) -> "Candidates":
        """Return those of rows with these columns, and this weight in the curvature."""
        own = [term for each in terms.values() for term in each.get(SMEFT, [])]
        varied = (each[n] for each in terms.values() for n in each if n not in (SMEFT, TILTS))
        names = {name for group in varied for term in group for name in term}
        nuisances = sorted(names.union(*(process.rates for process in processes)))
        of_pois = poi_terms(terms, processes)
        totals = _totals(terms, processes, [*of_pois, *((name,) for name in nuisances)])
        whole, count = _scores(terms, np.vstack([totals, np.eye(totals.shape[1])[0]])), len(of_pois)
        curvature = summed(len(metric), lambda p: products(whole.on(columns[:, p]), abs(metric[p])))
        curvature *= metric.sum() / np.abs(metric).sum()
        prior = np.diag([_FLOATING_PRECISION if name in floating else 1.0 for name in nuisances])
        distinct = dict(zip(nuisances, _distinct(curvature, prior).tolist(), strict=True))
        curvature = curvature[:-1, :-1]
        pulls = np.linalg.solve(curvature[count:, count:] + prior, curvature[count:, :count])
        information = curvature[:count, :count] - curvature[:count, count:] @ pulls
        limits, monomials = _near_the_limits(of_pois, information)
        places = [of_pois.index(tuple(sorted(term))) for term in own]
        factors = np.hstack([monomials[:, places], monomials @ pulls.T])
        sizes = np.max(factors**2, axis=0, initial=0.0)
        # The reference is no point that a signal is tested at, so any nuisance may be pulled.
        sizes[len(own) :] += any(process.signal_strength for process in processes)
        smeft = [
            1 + column
            for _, name, place in layout(terms)
            for column in range(place.start, place.stop)
            if name == SMEFT
        ]
        unit, fractions = np.eye(totals.shape[1]), _smeft_fractions(terms, processes)
        matrix = np.vstack([unit[[0, *smeft]], totals[count:], unit[1:][fractions]])
        sizes = np.pad(sizes, (1, len(fractions)))
        named = [*own, *((name,) for name in nuisances)]
        return cls(_scores(terms, matrix), named, len(own), limits, sizes, distinct)

    def growth(self) -> Scores:
        """Return y: the quadratic terms' part of r − 1, as a mean over the `limits`."""
        factors = np.zeros(len(self.sizes))
        for place, term in enumerate(self.terms[: self.smeft], 1):
            if len(term) == 2 and self.limits:
                factors[place] = np.mean([point[term[0]] * point[term[1]] for point in self.limits])
        return _used(replace(self.scores, matrix=factors[None] @ self.scores.matrix))

    def chosen(self, table: Table, expected: Array, ladder: Ladder, folds: int) -> Directions:
        """Return the candidates and the rungs that matter, by Gram and Schmidt within each fold.

        Each fold learns its own scale for a shape, which across folds would look like a new one.
        """
        scores, count = self.scores, len(self.sizes)

        def piece(part: slice) -> Array:
            own = table.part(part)
            values = np.vstack([scores.on(own.columns), own.rungs])
            weights = np.abs(expected[part]) / own.damping
            return products_by_fold(values, weights, own.folds, folds)

        grams = summed(len(expected), piece)
        grams += grams.sum(axis=0) * POOLED_ROWS / len(expected)
        steps, degrees = GramSchmidt(grams), np.array([len(t) for t in self.terms[: self.smeft]])
        linear, quadratic = (1 + np.flatnonzero(degrees == degree) for degree in (1, 2))
        for candidate in (0, *range(count, count + len(ladder.knots)), *linear):
            steps.take(candidate)
        # Responses along more functions than a thin sample can measure would make false minima.
        affordable = expected.sum() ** 2 / max(_EVENTS_EACH * abs(expected @ table.weight), 1e-200)
        most = min(max(2 * len(linear), _FEWEST_QUADRATIC), ceil(affordable))
        steps.take_largest(quadratic, self.sizes, most, 0.0)
        for fraction in range(1 + len(self.terms), count):
            steps.take(fraction)
        nuisances = np.arange(1 + self.smeft, 1 + len(self.terms))
        steps.take_largest(nuisances, self.sizes, _MOST_NUISANCES, _NOTICEABLE * AT_THE_LIMIT)
        found = np.stack(steps.taken, axis=1)
        of_scores = found[..., :count] @ scores.matrix
        used = np.flatnonzero(of_scores[..., 1:].any(axis=(0, 1)))
        matrices = np.concatenate([of_scores[..., [0, *(used + 1)]], found[..., count:]], axis=2)
        return Directions(scores.columns[used], scores.fractions[used], matrices)


def ladder_for(
    terms: Terms,
    processes: Sequence[Process],
    growth: Scores,
    columns: Columns,
    events: Mapping[str, tuple[Index, Array]],
) -> Ladder:
    """Return the rungs for rows with these columns. ``events`` has each process's rows and weights.

    They reach from where the background's last few events lie down to the signal's own bulk.
    """
    fractions = np.array([place.start for _, name, place in layout(terms) if name is None])
    strengths = sorted({process.signal_strength or "" for process in processes} - {""})
    signals = np.array(
        [[p.signal_strength == name for p in processes] for name in strengths], float
    )
    signals = signals.reshape(len(strengths), len(processes))
    bounds = np.outer([-np.inf, np.inf], np.ones(len(signals)))
    ladder = Ladder(fractions, signals, growth, bounds, np.zeros(0, np.intp), np.zeros(0))
    if not len(signals):
        return ladder
    rows, weights = (np.concatenate(each) for each in zip(*events.values(), strict=True))
    owners = np.repeat(np.arange(len(processes)), [len(own) for own, _ in events.values()])
    heights, rungs = ladder.heights(columns)[:, rows], list[tuple[int, float]]()
    is_background = signals.sum(axis=0) == 0
    for number, signal in enumerate(signals):
        own, height = signal[owners] > 0, heights[number]
        rest = is_background[owners] if is_background.any() else ~own
        if own.any() and rest.any():
            top = -_beyond_a_few(-height[rest], weights[rest])
            bounds[:, number] = min(_beyond_a_few(height[own], weights[own]), top), top
            reach = top - min(np.quantile(height[own], 0.1), top)
            steps = min(int(reach / _RUNG_STEP) + 2, _MOST_RUNGS)
            step = max(reach / (steps - 1), _RUNG_STEP)
            rungs += [(number, top - k * step) for k in range(steps)]
    climbs, knots = np.reshape(rungs, (-1, 2)).T
    return replace(ladder, climbs=climbs.astype(np.intp), knots=knots)


def _beyond_a_few(values: Array, weights: Array) -> float:
    """The value under which a few effective events lie."""
    order = np.argsort(values)
    sums, squares = np.cumsum(weights[order]), np.cumsum(weights[order] ** 2)
    enough = (sums > 0) & (sums**2 >= (_FEWEST_EVENTS - 0.01) * squares)
    return float(values[order[enough.argmax() if enough.any() else -1]])


def _totals(terms: Terms, processes: Sequence[Process], wanted: Sequence[Term]) -> Array:
    """How all processes together change with each term, as (terms, 1 + all columns)."""
    places, index = list(layout(terms)), {term: row for row, term in enumerate(wanted)}
    total, named = np.zeros((len(wanted), 1 + places[-1][2].stop)), {p.name: p for p in processes}
    for owner, name, place in places:
        process = named[owner]
        for column, term in enumerate(terms[owner][name] if name else [], 1 + place.start):
            if name != TILTS and (key := tuple(sorted(term))) in index:
                total[index[key], column] = 1
        if name is None:
            strength = {process.signal_strength: 1.0} if process.signal_strength else {}
            for parameter, rate in {**process.rates, **strength}.items():
                total[index[parameter,], 1 + place.start] = rate
    return total


def _scores(terms: Terms, matrix: Array) -> Scores:
    """The combinations in a (combinations, 1 + all columns) matrix."""
    fractions = np.zeros(matrix.shape[1] - 1, dtype=np.intp)
    for _, name, place in layout(terms):
        fractions[place] = place.start if name is None else fractions[place.start - 1]
    return _used(Scores(np.arange(len(fractions)), fractions, matrix))


def _used(scores: Scores) -> Scores:
    used = np.flatnonzero(scores.matrix[:, 1:].any(axis=0))
    return Scores(scores.columns[used], scores.fractions[used], scores.matrix[:, [0, *(used + 1)]])


def _distinct(curvature: Array, prior: Array) -> Array:
    """Each nuisance's information with the others profiled, over that with them fixed.

    The ``curvature`` is that of the POIs' terms, the nuisances and the rate. The first and the last
    float in both.
    """
    nuisances = np.arange(len(curvature) - 1 - len(prior), len(curvature) - 1)
    shapes = profile_out(curvature, np.setdiff1d(np.arange(len(curvature)), nuisances))
    left = 1 / np.diag(np.linalg.inv(shapes + prior)) - np.diag(prior)
    return np.asarray(left / np.diag(shapes).clip(1e-9)).clip(0, 1)


def _near_the_limits(
    terms: Sequence[Term], information: Array
) -> tuple[list[dict[str, float]], Array]:
    """Along each POI and each eigenvector of their information, and the terms' values there."""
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

    def monomials(points: Array) -> Array:
        values = np.column_stack([points, np.ones(len(points))])
        return values[:, factors[:, 0]] * values[:, factors[:, 1]]

    points = []
    for ray in np.vstack([rays, -rays]) * widths:
        along = monomials(np.outer(_RADII, ray))
        heights = np.sum(along @ information * along, axis=1).clip(1e-300)
        if (beyond := np.argmax(heights > AT_THE_LIMIT)) > 0:
            last = slice(beyond - 1, beyond + 1)
            logs = np.log(AT_THE_LIMIT), np.log(heights[last]), np.log(_RADII[last])
            points.append(np.exp(np.interp(*logs)) * ray)
    found = np.reshape(points, (len(points), len(pois)))
    return [dict(zip(pois, point, strict=True)) for point in found.tolist()], monomials(found)
