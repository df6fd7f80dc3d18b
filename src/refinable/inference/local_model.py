"""The likelihood around one point, in so few numbers that thousands of toys are cheap.

With the nuisances held, r is a polynomial in the POIs, so the data enters through the sums of a
few scores. Most events only add to those sums, which are Gaussian. With the monomials m(x) of the
parameters x, and the tested point m₀, they give

    Q = Σ_k y_k² / (1 + κ_k·mᵀCm),   y_k = R_k·(m − m₀) − z_k·(1 + κ_k·mᵀCm₀)/√(1 + κ_k·m₀ᵀCm₀).

The z_k are unit Gaussians, and κ_k·C is the noise of the simulation's SMEFT terms. That form of y
holds fixed what the simulation says beside the test, which keeps the test valid for a POI that it
measures poorly (Andrews and Mikusheva, Econometrica 84, 1571). The events that could move a fit on
their own lie in a few cells instead, with ρ = 1 + S·(m − m₀) and Poisson counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from refinable.inference.minimiser.minimisers import Array, Indices, newton
from refinable.model import Objective
from refinable.model.blocks import Block
from refinable.model.condensing import chances_for, drawn_rows
from refinable.model.gram_matrices import ROUNDING, profile_out, unit_diagonal
from refinable.polynomial import MANY_TERMS

_ROWS, _MOST_ROWS = 2048, 1 << 16
_SMALLEST_RATIO = 1e-6
_ROUGHLY, _MOST_STEPS = 0.1, 30
_INFLUENTIAL = 0.12  # the σ by which one event moves the fit
_MOST_COUNTED, _MOST_CELLS = 60.0, 32
_MOST_NUISANCES, _NOTICEABLE = 3, 0.03  # that move the cells, and the cells' share of their weight
_SUMS_FOR_EACH, _CELLS_FOR_EACH = 4, 6  # of many POIs, which could fit each of fewer by itself
_REACH = 3.0  # in widths, of a toy's fit
_MOST_STEPPED = 8


@dataclass(frozen=True)
class Scores:
    """On a sample of the rows: how r changes with each monomial of some POIs, and with the rest."""

    terms: list[tuple[int, ...]]
    """Each is the places of its factors among those POIs."""
    values: Array
    """(terms + others + hidden, rows), over r: the terms', the other free parameters', and then
    those of the hidden shapes once more, for the noise that grows with the POIs."""
    expected: Array
    pooling: Array
    """a·r"""
    prior: Array
    """The other free parameters' precision."""
    noise: Array
    """(forms, terms, terms)"""
    shares: Array
    """(hidden, forms): how much of each is in C_k."""

    @classmethod
    def at(
        cls,
        data: Objective,
        values: Array,
        pois: Indices,
        others: Indices,
        widths: Array,
        for_toys: bool = False,
    ) -> "Scores":
        """Return those of a joint objective at ``values``, where ``pois`` and ``others`` float.

        One form cannot stand for the noise of many terms far from here, where it would make minima
        that the likelihood lacks. So ``for_toys``, their noise stays what it is at this point.
        """
        effective, slots = data.effective(values), {int(poi): n for n, poi in enumerate(pois)}
        steps = widths[pois, None] * np.eye(len(values))[pois]
        if len(steps) > _MOST_STEPPED:  # the others then move in a few groups
            groups = (steps[first::_MOST_STEPPED] for first in range(1, _MOST_STEPPED + 1))
            steps = np.array([steps[0], *(own.sum(axis=0) / len(own) ** 0.5 for own in groups)])
        blocks = _few_rows(data, values, [effective - steps[0], *(effective + steps)])
        hidden = np.arange(data.visible, len(values))
        smeft_forms = [each.smeft_forms() for each in data.noise]
        of_noise = [[_noise_term(t, data, slots) for t in own] for *_, own in smeft_forms]
        terms = terms_of(blocks, slots, [term for own in of_noise for term in own])
        is_steady = for_toys and len(terms) > MANY_TERMS
        moved = np.append(others, hidden)
        parts = [slopes_on(block, effective, terms, slots, moved) for block in blocks]
        ratios, slopes = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        origin = np.array([values[pois[list(term)]].prod() for term in terms])
        ends = np.cumsum([0, *(len(forms) for _, forms, _ in smeft_forms)])
        noise, shares = (
            np.zeros((ends[-1], len(terms), len(terms))),
            np.zeros((len(hidden), ends[-1])),
        )
        shapes, sigmas = slopes[len(terms) + len(others) :], np.ones(len(values))
        index = {term: place for place, term in enumerate(terms)}
        for number, (each, own) in enumerate(zip(data.noise, of_noise, strict=True)):
            (factors, forms, _), block = smeft_forms[number], slice(*ends[number : number + 2])
            old = np.array([place for place, term in enumerate(own) if term], np.intp)
            new = np.array([index[term] for term in own if term], np.intp)
            noise[block, new[:, None], new] = forms[:, old[:, None], old]
            places, variances = each.places - data.visible, each.widths(values) ** 2
            pulled, (eta, stretch) = factors @ (noise[block] @ origin), each.skewed(values)
            shares[places, block] = factors * stretch[:, None] ** 2
            growing = 0.0 if is_steady else pulled @ origin
            sigmas[each.places] = stretch * np.sqrt((variances - growing).clip(0, variances))
            # What the fit says of that noise corrects the terms' responses.
            shifts = pulled * (eta / np.sqrt(variances))[:, None]
            slopes[: len(terms)] += shifts.T @ shapes[places]
        # A row whose r lay nearer to 0 than its own noise would wall the toys in, and not the data.
        spreads = np.sqrt((shares @ (noise @ origin @ origin)).clip(0) @ shapes**2)
        ratios = np.maximum(ratios, spreads.clip(_SMALLEST_RATIO, 1))
        slopes /= ratios
        slopes[len(terms) :][: len(others)] *= sigmas[others, None]
        # No event can be drawn with a negative weight. The noise of the signs is in a.
        sizes = [abs(b.expected) * max(b.expected.sum(), 0) / abs(b.expected).sum() for b in blocks]
        pooling = np.concatenate([block.weights() for block in blocks]) * ratios
        prior = data.precision[np.ix_(others, others)]
        if is_steady:
            slopes, noise, shares = slopes[: len(terms) + len(others)], noise[:0], shares[:0, :0]
        return cls(terms, slopes, np.concatenate(sizes) * ratios, pooling, prior, noise, shares)

    def gram(self, rows: np.ndarray | slice = slice(None), prior: bool = True) -> Array:
        """Return the scores' information from some rows, and from the ``prior``."""
        values, others = (
            self.values[:, rows],
            slice(len(self.terms), len(self.terms) + len(self.prior)),
        )
        found = (values * (self.expected / (1 + self.pooling))[rows]) @ values.T
        found[others, others] += prior * self.prior
        return found


def expected_height(
    data: Objective, truth: Array, at: Array, free: Indices, widths: Array
) -> float:
    """Return the likelihood's own q ``at`` a point, for data without fluctuations at the ``truth``.

    The ``free`` parameters are profiled.
    """
    effective = data.effective(truth)
    blocks = tuple(
        replace(b, counted=b.expected * b.structure.ratios(b.columns, effective).clip(0))
        for b in _few_rows(data, truth, [data.effective(at)])
    )
    asimov = replace(data, blocks=blocks, external=(), auxiliary=truth, truth=truth)
    return max(newton(asimov, at, free, widths, _ROUGHLY, _MOST_STEPS, data.box).value, 0.0)


def _few_rows(data: Objective, values: Array, others: list[Array]) -> list[Block]:
    """The model's rows, sampled for comparing ``values`` with the kernels' ``others``."""
    thinned, points = data.condensed(_MOST_ROWS).sampled, [data.effective(values), *others]
    blocks = [_sample(block, points) for block in thinned.blocks if block.expected.any()]
    return blocks + data.external_blocks(values)


def _sample(block: Block, points: list[Array]) -> Block:
    """Rows that stand for all at the first point, with every one that the others change much."""
    if len(block.expected) < 2 * _ROWS:
        return block
    ratios, *moved = (block.structure.ratios(block.columns, point) for point in points)
    ratios = ratios.clip(_SMALLEST_RATIO)
    sizes = np.abs(block.expected) * ratios
    weights = sizes / (1 + block.weights() * ratios)
    parts = [sizes, *(weights * (each / ratios - 1) ** 2 for each in moved)]
    chances = chances_for(np.sum([part / (part.sum() or 1.0) for part in parts], axis=0), _ROWS)
    kept = drawn_rows(chances)
    return replace(block.part(kept), expected=block.expected[kept] / chances[kept])


def terms_of(
    blocks: Sequence[Block], slots: dict[int, int], others: Sequence[tuple[int, ...]] = ()
) -> list[tuple[int, ...]]:
    """Return the monomials of the POIs in ``slots`` that these blocks have, and some ``others``."""
    named = {_term(row, slots) for block in blocks for row in block.structure.factors}
    return sorted({*named, *others} - {()}, key=lambda term: (len(term), term))


def _term(factors: Indices, slots: dict[int, int]) -> tuple[int, ...]:
    return tuple(sorted(slots[f] for f in factors.tolist() if f in slots))


def _noise_term(term: tuple[str, ...], data: Objective, slots: dict[int, int]) -> tuple[int, ...]:
    """Only a product of floating Wilson coefficients counts."""
    places = [data.names.index(name) for name in term]
    counts = all(place in slots and not data.origin[place] for place in places)
    return tuple(sorted(slots[place] for place in places)) if counts else ()


def slopes_on(
    block: Block, values: Array, terms: list[tuple[int, ...]], slots: dict[int, int], moved: Indices
) -> tuple[Array, Array]:
    """Return a block's r, and its derivatives in the terms and then in what is ``moved``."""
    structure, columns = block.structure, block.columns.astype(np.float64)
    factors, places = np.append(values, 1.0)[structure.factors], {t: n for n, t in enumerate(terms)}
    monomials, matrix = factors.prod(axis=1), np.zeros((len(terms) + len(moved), len(columns)))
    rests = np.where(np.isin(structure.factors, list(slots)), 1.0, factors).prod(axis=1)
    for column, row in enumerate(structure.factors):
        if term := _term(row, slots):
            matrix[places[term], column] = rests[column]
    for position, own in enumerate(structure.factors.T):
        matrix[len(terms) :] += (own == moved[:, None]) * np.delete(factors, position, 1).prod(1)
    ratios, slopes = np.ones(len(block.expected)), np.zeros((len(matrix), len(block.expected)))
    for rates, (first, first_log, end) in zip(structure.rates, structure.bounds, strict=True):
        polynomial, exponent = slice(first, first_log), slice(first_log, end)
        logs = rates @ values + monomials[exponent] @ columns[exponent]
        share, columns[first] = columns[first].copy(), 1.0
        scaled = share * np.exp(logs.clip(max=50))
        whole = scaled * (monomials[polynomial] @ columns[polynomial])
        ratios += whole - share
        slopes += matrix[:, polynomial] @ columns[polynomial] * scaled
        slopes += matrix[:, exponent] @ columns[exponent] * whole
        slopes[len(terms) :] += np.outer(rates[moved], whole)
    return ratios, slopes


class LocalModel(NamedTuple):
    """Its parameters x are the POIs in their widths, the nuisances that move the cells, and 1."""

    factors: Indices
    """(terms, 3)"""
    origin: Array
    """m₀"""
    slopes: Array
    """(terms, sums + cells): R and then S."""
    kappa: Array
    noise: Array
    """A root of C."""
    cells: Array
    """Their expected events."""
    pooling: Array

    def monomials(self, x: Array) -> Array:
        """Return m."""
        return np.asarray(x[..., self.factors].prod(axis=-1))


def local_model(
    scores: Scores, point: Array, widths: Array, count: bool = True
) -> tuple[LocalModel, Array]:
    """Return the model around the POIs' ``point``, and its own x there. The first POI is tested.

    Unless it is for toys, which ``count`` influential events, all are Gaussian and no sum is cut.
    """
    terms, others = (
        len(scores.terms),
        slice(len(scores.terms), len(scores.terms) + len(scores.prior)),
    )
    units = np.array([widths[list(term)].prod() for term in scores.terms])
    influence = _influence(scores, point) * count
    order = np.argsort(-influence, kind="stable")
    order = order[(influence[order] > _INFLUENTIAL) & (scores.expected[order] < _MOST_COUNTED)]
    counted = order[np.cumsum(scores.expected[order]) < _MOST_COUNTED]
    is_light = ~np.isin(np.arange(len(influence)), counted)
    gram, in_cells = scores.gram(is_light), scores.gram(counted, prior=False)[others, others]
    shares, axes = np.zeros(0), np.zeros((0, 0))
    if len(scores.prior):
        whole = gram[others, others] + in_cells
        shares, axes = eigh(in_cells, whole + np.diag(ROUNDING * np.diag(whole) + 1e-100))
    kept = min(int(np.sum(shares > _NOTICEABLE)), _MOST_NUISANCES)
    turn = np.eye(len(gram))
    turn[:terms, :terms], turn[others, others] = np.diag(units), axes[:, ::-1].T
    profiled = np.arange(terms + kept, others.stop)
    root = root_of(profile_out(turn @ gram @ turn.T, profiled))
    kappa, noise = _one_form(scores.noise * np.outer(units, units), scores.shares)
    if count and terms > MANY_TERMS:
        axes = leading_sums(root, scores.terms, point / widths, kept)
        root = axes[: _SUMS_FOR_EACH * len(point) + _MOST_NUISANCES] @ root
    shapes = root[:, terms + kept :]
    kappa, axes = np.linalg.eigh(shapes * kappa @ shapes.T)
    most = _CELLS_FOR_EACH * len(point) if terms > MANY_TERMS else _MOST_CELLS
    rows, cells = _cells(counted, scores.expected, influence, most)
    slopes = np.vstack(
        [axes.T @ root[:, : terms + kept], (turn[: terms + kept] @ scores.values[:, rows]).T]
    )
    x = np.concatenate([point / widths, np.zeros(kept), [1.0]])
    listed = [*scores.terms, *((len(point) + k,) for k in range(kept))]
    factors = np.array([[*term, *[len(x) - 1] * 3][:3] for term in listed], np.int64).reshape(-1, 3)
    noise = np.pad(noise, ((0, 0), (0, kept)))
    pooling = scores.pooling[rows].clip(1e-9)
    origin = x[factors].prod(axis=1)
    slopes, noise = np.ascontiguousarray(slopes.T), np.ascontiguousarray(noise)
    return LocalModel(factors, origin, slopes, kappa.clip(0), noise, cells, pooling), x


def leading_sums(root: Array, terms: list[tuple[int, ...]], x: Array, nuisances: int = 0) -> Array:
    """Return orthonormal combinations of a root's rows, by how much they change around ``x``.

    Its columns start with the ``terms``, and go on with some ``nuisances``.
    """
    reach = np.hypot(x, _REACH)
    sizes = np.array([reach[list(term)].prod() for term in terms])
    scaled = root[:, : len(terms) + nuisances] * np.append(sizes, [sizes.max()] * nuisances)
    return np.asarray(np.linalg.eigh(scaled @ scaled.T)[1].T[::-1])


def _influence(scores: Scores, point: Array) -> Array:
    """By how many σ one more event on each row moves the tested POI, or its square."""
    terms, others = scores.terms, len(scores.prior)
    tangents = np.zeros((len(point) + 1 + others, len(scores.values)))
    for place, term in enumerate(terms):
        for n, poi in enumerate(term):
            tangents[poi, place] += point[list(term[:n] + term[n + 1 :])].prod()
        tangents[len(point), place] = term.count(0) == 2
    tangents[len(point) + 1 :, len(terms) : len(terms) + others] = np.eye(others)
    gram, units = unit_diagonal(tangents @ scores.gram() @ tangents.T)
    values, found = tangents @ scores.values / units[:, None], np.zeros(len(scores.expected))
    rest = np.setdiff1d(np.arange(len(gram)), [0, len(point)])
    pulls = np.linalg.pinv(gram[np.ix_(rest, rest)], ROUNDING, True) @ gram[rest]
    for own in (0, len(point)):
        if (left := gram[own, own] - gram[own, rest] @ pulls[:, own]) > ROUNDING:
            efficient = values[own] - pulls[:, own] @ values[rest]
            found = np.maximum(found, np.abs(efficient) / np.sqrt(left))
    # A simulated event that stands for several moves it as much as they do.
    return found * np.maximum(scores.pooling, 1) / (1 + scores.pooling)


def _cells(rows: Indices, expected: Array, influence: Array, most: int) -> tuple[Indices, Array]:
    """One row for each of a few runs of ``rows``, and the runs' events. They share the variance."""
    if len(rows) <= most:
        return rows, expected[rows]
    events, variances = expected[rows], expected[rows] * influence[rows] ** 2
    sizes = (events / events.sum() + variances / variances.sum()) * most / 2
    steps = np.diff(np.floor(np.cumsum(sizes) + 0.5), prepend=0.0)
    return rows[steps > 0], (events * steps / sizes.clip(1e-300))[steps > 0]


def root_of(gram: Array) -> Array:
    """Return an R with RᵀR = ``gram``, without the rows that are only rounding."""
    scaled, units = unit_diagonal(gram)
    sizes, axes = np.linalg.eigh(scaled)
    kept = sizes > ROUNDING
    return np.asarray((axes[:, kept] * np.sqrt(sizes[kept])).T * units)


def _one_form(forms: Array, shares: Array) -> tuple[Array, Array]:
    """The κ_k and a root of C, for which κ_k·C is nearest to each of the C_k."""
    if not len(forms):
        return np.zeros(len(shares)), np.zeros((0, forms.shape[1]))
    root = root_of(np.tensordot(shares.sum(axis=0), forms, 1))
    inverse = np.linalg.pinv(root.T @ root, ROUNDING, True)
    return (shares @ np.einsum("kab,ab->k", forms, inverse)).clip(0) / max(len(root), 1), root
