"""From the noise of all responses to the hidden shapes F_k, with their b_k(φ) and σ_k(φ).

At the point under test, the variance of the sums is Σ w(φ)²·t·tᵀ, with an event's copies added
first. What pooling leaves of it is a polynomial in φ, which is kept along its principal axes.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from refinable.model.channel import smeft_terms
from refinable.model.matching.basis import Basis
from refinable.model.matching.directions import AT_THE_LIMIT
from refinable.model.matching.nuisances import TermNoise
from refinable.model.matching.smeft import SmeftResponse
from refinable.model.matching.sums import products, summed
from refinable.model.response_map import Array
from refinable.model.rows import Point
from refinable.polynomial import MANY_TERMS, Term, design_matrix

# Of the data's variance. Noise grows with the POIs' effect, so this stays under 0.2 at 30σ.
_NEGLIGIBLE = 1e-3
_STEADY = 0.01  # a nuisance's noise under which its mean over the prior will do
_FACTORISES = 0.01  # of the POIs' effect, for one standard deviation of a nuisance
_SHARED_NUMBERS, _FEWEST_SHARED = 400_000, 4  # in all shared forms, which every step of a fit reads


class Entry(NamedTuple):
    """A block of some forms: (forms, these terms, those terms). A C_k also has its mirror image."""

    these: Sequence[Term]
    those: Sequence[Term]
    values: Array


@dataclass
class Hidden:
    """Some hidden shapes, as the fields of `Statistics` describe them."""

    count: int
    strength: str = ""
    constant: dict[str, Array] = field(default_factory=dict)
    forms: list[tuple[str, Entry]] = field(default_factory=list)
    means: list[Entry] = field(default_factory=list)
    loose: dict[Term, Array] = field(default_factory=dict)
    skews: Array | float = 0.0
    shared: list[tuple[str, Entry]] = field(default_factory=list)
    shares: Array | None = None


class Doubts:
    """All that is in doubt about the background or about one signal, in its ``basis``."""

    def __init__(self, basis: Basis, processes: list[str], limits: Sequence[Point]) -> None:
        self.basis, self.processes, self.limits = basis, processes, limits
        self.smeft: list[tuple[Array, SmeftResponse]] = []
        self.terms: list[tuple[Array, TermNoise]] = []
        """Each of these two comes with the matrix that turns its coordinates into the basis's."""
        self._unfactorised: list[Entry] = []

    def add_unfactorised(
        self, turn: Array, terms: list[Term], smeft: list[Term], missing: Array
    ) -> None:
        """Add the (terms, SMEFT terms, functions) that the model lacks, where that matters."""
        for term, own in zip(terms, missing @ turn.T, strict=True):
            at_limits = np.sum((design_matrix(smeft, self.limits) @ own) ** 2, axis=1)
            if len(term) <= 2 and at_limits.max(initial=0.0) > _FACTORISES**2 * AT_THE_LIMIT:
                self._unfactorised.append(Entry([term], smeft, own.T[:, None]))

    def hidden(self, strength: str) -> tuple[Array, Hidden]:
        """Return the shapes in terms of the basis, and their means and variances."""
        rows, constant = self.basis.rows, self._beyond_pooling()
        reuse = {name: np.sqrt(factor) for name, factor in rows.reuse.items()}
        terms = [(reuse[next(iter(n.samples))] * turn, turn, n) for turn, n in self.terms]
        smeft = [(reuse[each.process] * turn, each) for turn, each in self.smeft]
        total = sum(constant.values(), np.zeros((self.basis.size,) * 2))
        for turn, _, noise in terms:
            own = noise.covariance + np.diag(noise.loose_squares)
            total += _mean_square(noise.term) * turn @ own @ turn.T
        for turn, each in smeft:
            total += turn @ each.covariance_at(design_matrix(each.terms, self.limits)) @ turn.T
        for entry in self._unfactorised:
            at_limits = entry.values[:, 0] @ design_matrix(entry.those, self.limits).T
            total += at_limits @ at_limits.T / len(self.limits)
        sizes, axes = np.linalg.eigh(total)
        # One point among many can have that many times the mean.
        kept = sizes * max(len(self.limits) / 4, 1) > _NEGLIGIBLE
        axes, sizes = axes[:, kept].T, sizes[kept]
        found = Hidden(len(axes), strength, {n: _along(axes, own) for n, own in constant.items()})
        for turn, plain, noise in terms:
            _add_term(found, axes @ turn, axes @ plain, noise)
        third = self._add_smeft(found, [(axes @ turn, each) for turn, each in smeft])
        found.means = [
            e._replace(values=np.tensordot(axes, e.values, 1)) for e in self._unfactorised
        ]
        found.skews = (third / sizes**1.5).clip(-1, 1)
        return axes, found

    def _add_smeft(self, hidden: Hidden, responses: list[tuple[Array, SmeftResponse]]) -> Array:
        """Add the forms of some responses, each with its axes, and return the third moments."""
        rows, groups, entries = self.basis.rows, np.eye(hidden.count), hidden.forms
        variances, third = np.zeros((hidden.count, len(self.limits))), np.zeros(hidden.count)
        for axes, each in responses:
            own = each.moments_at(design_matrix(each.terms, self.limits), axes)
            variances, third = variances + own[0], third + own[1]
        if responses and (terms := len(smeft_terms(rows.terms))) > MANY_TERMS:
            groups = _alike(variances, max(_SHARED_NUMBERS // terms**2, _FEWEST_SHARED))
            sizes = groups * (variances.sum(axis=1) + 1e-100)
            hidden.shares, entries = sizes.T / sizes.sum(axis=1), hidden.shared
        for axes, each in responses:
            forms, crossed = each.forms(axes, groups, rows.weights_of(self.processes))
            if each.has_samples:
                forms -= (sampled := each.sampled_forms(axes, groups))
                entries.append(
                    (f"{each.process}.smeft", Entry(each.terms, each.terms, sampled / 2))
                )
            entries.append((each.process, Entry(each.terms, each.terms, forms / 2)))
            entries.append((each.process, Entry([()], each.terms, crossed[:, None])))
        return third

    def _beyond_pooling(self) -> dict[str, Array]:
        """The nominal sum's variance that a falls short of, under the process with the most."""
        basis, rows = self.basis, self.basis.rows
        if rows.binned or not rows.table.weight.any():
            return {}
        squares = np.sum([rows.reuse[n] * rows.weights_of([n]) ** 2 for n in rows.nominal], axis=0)
        share = basis.dictionary.share(rows.table)
        beyond = (squares - rows.weights * rows.table.weight) * share**2
        variances, axes = np.linalg.eigh(
            summed(len(beyond), lambda part: products(basis.tests_on(part), beyond[part]))
        )
        # A thin sample that lacks its share of far events also seems to scatter less than it does.
        scatter = summed(len(beyond), lambda p: (axes.T @ basis.tests_on(p)) ** 4 @ beyond[p] ** 2)
        heaviest = max(self.processes, key=lambda name: squares[rows.events_of[name]].sum())
        return {heaviest: (axes * (variances + np.sqrt(scatter)).clip(0)) @ axes.T}


def _alike(variances: Array, count: int) -> Array:
    """The (groups, shapes) members of groups whose (shapes, points) variances grow alike."""
    if len(variances) <= count:
        return np.eye(len(variances))
    from scipy.cluster.hierarchy import cut_tree, ward  # slow to import, and rarely needed

    profiles = np.sqrt((own := np.pad(variances, ((0, 0), (0, 1))) + 1e-100) / own.sum(1)[:, None])
    return np.asarray(np.arange(count)[:, None] == cut_tree(ward(profiles), count).T, float)


def _add_term(hidden: Hidden, axes: Array, plain_axes: Array, noise: TermNoise) -> None:
    term, mean_square = noise.term, _mean_square(noise.term)
    variance, crossed = _along(axes, noise.covariance), _along(axes, noise.crossed)
    constant = mean_square * axes**2 @ noise.loose_squares
    follows = len(term) <= 2 and np.max(variance + 2 * np.abs(crossed), initial=0.0) > _STEADY
    for sample, share in noise.samples.items():
        own = constant if follows else constant + mean_square * variance
        hidden.constant[sample] = hidden.constant.get(sample, 0.0) + share * own
        if follows:
            values = share * np.column_stack([variance / 2, crossed])[:, None]
            hidden.forms.append((sample, Entry([term], [term, ()], values)))
    loose = np.array([plain_axes @ noise.loose, _along(axes, noise.loose_covariance)])
    hidden.loose[term] = hidden.loose.get(term, 0.0) + loose


def joined(parts: Sequence[Hidden], smeft: list[Term]) -> dict[str, Any]:
    """Return the fields of the `Statistics` that has the shapes of all ``parts``, in turn."""
    ends = np.cumsum([0, *(part.count for part in parts)]).tolist()
    shares = block_diag(*(np.zeros((p.count, 0)) if p.shares is None else p.shares for p in parts))
    entries = [e for p in parts for e in (*p.means, *(entry for _, entry in p.forms + p.shared))]
    named = {tuple(sorted(term)) for entry in entries for term in (*entry.these, *entry.those)}
    terms = [*smeft, *(others := sorted(named - set(smeft)))]
    loose_terms = sorted({term for part in parts for term in part.loose})
    own_terms, shared_terms = others if shares.size else terms, [*smeft, ()]
    constant, loose = dict[str, Array](), np.zeros((2, ends[-1], len(loose_terms)))
    forms = defaultdict[str, Array](lambda: np.zeros((ends[-1], *[len(own_terms)] * 2)))
    shared = defaultdict[str, Array](lambda: np.zeros((shares.shape[1], *[len(shared_terms)] * 2)))
    means, first = np.zeros((ends[-1], len(others), len(terms))), 0
    for shapes, part in zip(map(slice, ends, ends[1:]), parts, strict=True):
        groups = slice(first, first := first + (0 if part.shares is None else part.shares.shape[1]))
        for sample, variances in part.constant.items():
            constant.setdefault(sample, np.zeros(ends[-1]))[shapes] = variances
        for sample, entry in part.forms:
            _add_both_ways(forms[sample][shapes], own_terms, entry)
        for sample, entry in part.shared if shares.size else ():
            _add_both_ways(shared[sample][groups], shared_terms, entry)
        for entry in part.means:
            _add(means[shapes], others, terms, entry)
        for term, values in part.loose.items():
            loose[:, shapes, loose_terms.index(term)] = values
    return {
        "shapes": ends[-1],
        "constant": dict(sorted(constant.items())),
        "smeft": dict(sorted(forms.items())),
        "terms": terms,
        "strengths": [part.strength for part in parts for _ in range(part.count)],
        "means": means if any(part.means for part in parts) else None,
        "loose_terms": loose_terms,
        "loose": loose,
        "skews": np.concatenate([np.zeros(part.count) + part.skews for part in parts]),
        "shared": dict(sorted(shared.items())),
        "shares": shares if shared else None,
    }


def _add(forms: Array, these: list[Term], those: list[Term], entry: Entry) -> None:
    rows, columns = (
        np.array([terms.index(tuple(sorted(term))) for term in own])
        for terms, own in ((these, entry.these), (those, entry.those))
    )
    forms[:, rows[:, None], columns] += entry.values


def _add_both_ways(forms: Array, terms: list[Term], entry: Entry) -> None:
    _add(forms, terms, terms, entry)
    _add(forms.mT, terms, terms, entry)


def _along(axes: Array, covariance: Array) -> Array:
    return np.sum(axes @ covariance * axes, axis=1)


def _mean_square(term: Term) -> float:
    """Of a product of independent unit Gaussians."""
    return prod(prod(range(1, 2 * power, 2)) for power in Counter(term).values())
