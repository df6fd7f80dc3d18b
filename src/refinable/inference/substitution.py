"""The same likelihood in other coefficients, or without its quadratic terms. Nothing is trained."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, null_space

from refinable import jit
from refinable.errors import RefinableError
from refinable.inference.minimiser.minimisers import Array
from refinable.model import Likelihood, paging
from refinable.model.bounds import Bounds, checked_bounds, ends_of
from refinable.model.channel import SMEFT, Channel, Columns, Events, layout
from refinable.polynomial import Term

Expansion = Callable[[Term], dict[Term, float]]
"""From an old term to the new ones that it is the sum of, with their factors."""

_ROUNDING = 1e-6  # of float32 columns


def coefficients(likelihood: Likelihood) -> list[str]:
    """Return the POIs that are not signal strengths."""
    return [poi for poi, sm in likelihood.sm.items() if not sm]


def has_quadratic_terms(likelihood: Likelihood) -> bool:
    """Return whether any of its own channels has a SMEFT term of second degree."""
    return any(len(term) > 1 for channel in likelihood.channels for term in channel.smeft_terms)


def linear_only(likelihood: Likelihood) -> Likelihood:
    """Return the likelihood with its SMEFT polynomials cut after the linear terms."""

    def expansion(term: Term) -> dict[Term, float]:
        return {term: 1.0} if len(term) == 1 else {}

    return _substituted(
        likelihood, expansion, likelihood.pois, likelihood.injected, likelihood.bounds
    )


def along(
    likelihood: Likelihood, directions: Mapping[str, Mapping[str, float]], alone: bool = False
) -> Likelihood:
    """Return the likelihood with a POI for each named direction, given as {POI: component}.

    A value t of such a POI adds t times its components to the coefficients. The directions that
    are orthogonal to all the given ones become POIs too, and signal strengths stay as they are.
    A direction's bounds are those of the coefficients, as long as all other directions are at 0.
    If they are to be fitted ``alone``, the others may be left out.
    """
    old = coefficients(likelihood)
    if unknown := sorted({poi for each in directions.values() for poi in each} - set(old)):
        raise RefinableError(
            f"A direction takes the coefficients {', '.join(old)}, not {unknown[0]}."
        )
    given = np.array([[each.get(poi, 0.0) for poi in old] for each in directions.values()])
    rest = null_space(given).T
    if len(given) + len(rest) > len(old):
        raise RefinableError(f"The directions {', '.join(directions)} are not independent.")
    rest = rest[: 0 if alone and not likelihood.injected else None]
    new = [*directions, *(f"orthogonal {number}" for number in range(len(rest)))]
    basis = np.vstack([given, rest])

    first, second = np.triu_indices(len(new))
    pairs = [tuple(sorted((new[k], new[n]))) for k, n in zip(first, second, strict=True)]

    def expansion(term: Term) -> dict[Term, float]:
        if term[0] not in old:
            return {term: 1.0}
        one, *others = (basis[:, old.index(poi)] for poi in term)
        if not others:
            return {(name,): factor for name, factor in zip(new, one.tolist(), strict=True)}
        both = np.outer(one, others[0])
        return dict(zip(pairs, (both + np.tril(both, -1).T)[first, second].tolist(), strict=True))

    injected = {name: value for name, value in likelihood.injected.items() if name not in old}
    if any(point := [likelihood.injected.get(poi, 0.0) for poi in old]):
        injected |= dict(zip(new, np.linalg.solve(basis.T, point).tolist(), strict=True))
    strengths = [poi for poi in likelihood.pois if poi not in old]
    bounds = {poi: ends for poi, ends in likelihood.bounds.items() if poi in strengths}
    rotated = _substituted(likelihood, expansion, [*new, *strengths], injected, bounds)
    box = np.transpose([ends_of(likelihood.bounds, poi) for poi in old])
    for name, axis in zip(new, basis, strict=True):
        moved = np.abs(axis) > _ROUNDING * np.abs(axis).max()
        low, high = np.sort(box[:, moved] / axis[moved], axis=0)
        # Set afterwards, since an injected point that is off this axis need not be within them.
        rotated.bounds |= checked_bounds(
            {name: [low.max() + 0.0, high.min() + 0.0]}, rotated.sm, {}
        )
    return rotated


def _substituted(
    likelihood: Likelihood,
    expansion: Expansion,
    pois: Sequence[str],
    injected: Mapping[str, float],
    bounds: Bounds,
) -> Likelihood:
    maps = [_ChannelMap(channel, expansion) for channel in likelihood.channels]
    observed: list[Events] | None = None
    if likelihood.observed is not None and likelihood.is_observed:
        pairs = zip(maps, likelihood.observed, strict=True)
        observed = [replace(events, columns=each.on(events.columns)) for each, events in pairs]
    external = [each.expanded(coefficients(likelihood), expansion) for each in likelihood.external]
    channels = [each.channel() for each in maps]
    return Likelihood(channels, pois, likelihood.priors, injected, observed, bounds, external)


def _mixed(mix: Array, columns: Columns) -> Columns:
    shape = len(mix), columns.shape[1]
    return paging.filled(shape, lambda part: mix @ columns[:, part], np.float32)


def _norms(mix: Array | None, columns: Columns) -> Array:
    def squares(part: slice) -> Array:
        own = columns[:, part].astype(float) if mix is None else mix @ columns[:, part]
        return np.asarray(np.einsum("cr,cr->c", own, own))

    return np.sqrt(paging.summed(squares, jit.pieces(columns.shape[1])))


class _ChannelMap:
    def __init__(self, channel: Channel, expansion: Expansion) -> None:
        self.old, self.expansion = channel, expansion
        self.terms = {process: dict(own) for process, own in channel.terms.items()}
        self.mixes: list[tuple[slice, Array]] = []
        for process, name, place in layout(channel.terms):
            if name == SMEFT:
                terms = channel.terms[process][SMEFT]
                new = {each for term in terms for each in expansion(term)}
                own = self.terms[process][SMEFT] = sorted(new, key=lambda term: (len(term), term))
                mix, columns = self._matrix(terms, own), channel.columns[place]
                # What is left of terms that cancel would pass for a limit along a flat direction.
                sizes = np.abs(mix) @ _norms(None, columns)
                mix[_norms(mix, columns) < _ROUNDING * sizes] = 0.0
                self.mixes.append((place, mix))

    def on(self, columns: Columns) -> Columns:
        parts, start = [], 0
        for place, mix in self.mixes:
            parts += [columns[start : place.start], _mixed(mix, columns[place])]
            start = place.stop
        return paging.joined([*parts, columns[start:]])

    def channel(self) -> Channel:
        old = self.old
        new = replace(old, terms=self.terms, columns=self.on(old.columns), matching=None)
        generator = _mixed(self._matrix(old.smeft_terms, new.smeft_terms), old.generator)
        statistics = old.statistics
        if statistics:
            terms, replaced = statistics.terms, old.smeft_terms
            mix = self._matrix(old.poi_terms, new.poi_terms)
            if terms is not None:  # the SMEFT terms, and then those that stay as they are
                kept = terms[len(replaced) :]
                terms = [*new.smeft_terms, *kept]
                mix = block_diag(self._matrix(replaced, new.smeft_terms), np.eye(len(kept)))
            statistics = replace(
                statistics.substituted(mix, terms),
                plain_bins=self.on(statistics.plain_bins),
                heavy_events=[],
            )
        return replace(new, generator=generator, statistics=statistics)

    def _matrix(self, old: Sequence[Term], new: Sequence[Term]) -> Array:
        expanded = list(map(self.expansion, old))
        factors = [[each.get(term, 0.0) for each in expanded] for term in new]
        return np.reshape(factors, (len(new), len(old)))
