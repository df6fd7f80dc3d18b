"""A signal strength's CLs limit and significance: by the formulae for q̃ and q₀, and by toys."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from refinable.errors import RefinableWarning
from refinable.inference.critical_values import cls_values, significance
from refinable.inference.minimiser.minimisers import Array, Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Likelihood, Objective
from refinable.model.bounds import ends_of

SIGMAS = (-2, -1, 0, 1, 2)
_ALPHA = 0.05
_DOUBLINGS = 20
_TOY_STEP, _MOST_TOY_STEPS = 1.3, 16
_AS_GOOD_AS_ASYMPTOTIC = 0.02
_NO_BACKGROUND = 1e-6  # of a bin's events


@dataclass(frozen=True)
class Search:
    """Limits are at 95%, and None where there is none. The other POIs are at the SM."""

    limit: float | None
    significance: float | None
    """This and `limit` are None too if the data is the SM's Asimov data."""
    expected_limits: list[float | None]
    """Without the signal, at each of `SIGMAS`."""
    expected_significance: float
    """With the SM's signal."""
    toys: "Search | None" = None
    """The same from toys, which is what to quote. The fields above are asymptotic."""


def search_for(likelihood: Likelihood, poi: str) -> Search | None:
    """Return the limit on a signal strength and its significance, or None if it cannot be 0.

    That is so with no background, or with a lower bound above 0. A limit beyond the upper bound
    is none. As in pyhf, the expectations take the nuisances from a fit to the data under each
    hypothesis.
    """
    others = {name: sm for name, sm in likelihood.sm.items() if name != poi}
    lowest, highest = ends_of(likelihood.bounds, poi)
    if lowest > 0 or not _has_background(likelihood, poi):
        return None
    has_data = likelihood.is_observed or bool(likelihood.injected)
    on_data = _Profile(likelihood.data, poi, others)

    def expecting(mu: float) -> "_Profile":
        truth = on_data.profiler.objective.named(on_data.at(mu).values) if has_data else {poi: mu}
        return _Profile(likelihood.asimov_data(truth), poi, others)

    absent = expecting(0.0)

    def beyond_limit(mu: float) -> float:
        q, expected = on_data.q(mu) * (mu > on_data.best), max(absent.q(mu), 1e-12)
        shift = np.sqrt(expected)
        pull = np.sqrt(q) - shift if q <= expected else (q - expected) / (2 * shift)
        return float(np.log(_ALPHA) - log_ndtr(-pull - shift) + log_ndtr(-pull))

    def expected_limit(sigmas: int) -> float | None:
        needed = ndtri(1 - _ALPHA * ndtr(sigmas)) + sigmas
        return _root(lambda mu: np.sqrt(absent.q(mu)) - needed, absent.width)

    present = expecting(1.0)
    limit = _root(beyond_limit, absent.width + on_data.best) if has_data else None
    expected = list(map(expected_limit, SIGMAS))

    def allowed(limits: list[float | None]) -> list[float | None]:
        return [each if each and each <= highest else None for each in limits]

    limit, *expected = allowed([limit, *expected])
    toys = Search(
        allowed(on_data.toy_limits([limit], is_observed=True))[0],
        on_data.toy_significance() if has_data else None,
        allowed(absent.toy_limits(expected, is_observed=False)),
        present.toy_significance(),
    )
    sigmas = float(np.sqrt(on_data.q(0.0))) if has_data else None
    return Search(limit, sigmas, expected, float(np.sqrt(present.q(0.0))), toys)


class _Profile:
    """The profile in a signal strength, above its minimum where that is not negative."""

    def __init__(self, data: Objective, poi: str, others: Mapping[str, float]) -> None:
        self.profiler, self.poi = Profiler(data, others), poi
        index = data.names.index(poi)
        self.width = float(self.profiler.scales.width[index])
        self._found: dict[float, Minimum] = {}
        fitted = self.profiler.descend(self.profiler.centre, {}, tolerance=1e-8)
        self.best = max(float(fitted.values[index]), 0.0)

    def at(self, mu: float) -> Minimum:
        if mu not in self._found:
            near = min(self._found, key=lambda other: abs(other - mu), default=None)
            start = self.profiler.centre if near is None else self._found[near].values
            self._found[mu] = self.profiler.descend(start, {self.poi: mu}, tolerance=1e-8)
            if not self._found[mu].converged:
                warnings.warn(
                    f"a fit for the CLs limit on {self.poi} failed. Quote its interval instead.",
                    RefinableWarning,
                    stacklevel=1,
                )
        return self._found[mu]

    def q(self, mu: float) -> float:
        return max(self.at(mu).value - self.at(self.best).value, 0.0)

    def toy_significance(self) -> float:
        return significance(self.profiler, self.poi, self.at(0.0), self.at(self.best), True)

    def toy_limits(self, asymptotic: list[float | None], is_observed: bool) -> list[float | None]:
        """Where the toys' CLs falls to 5%, from a grid of μ that grows from these limits."""
        found: dict[int, Array | None] = {}

        def logs(step: int) -> Array | None:
            if step not in found:
                mu = start * _TOY_STEP**step
                q = self.q(mu) * (mu > self.best) if is_observed else None
                own = cls_values(self.profiler, self.poi, self.at(mu).values, q, SIGMAS)
                found[step] = None if own is None else np.log(own.clip(1e-4) / _ALPHA)
            return found[step]

        def crossing(number: int, limit: float) -> float | None:
            step = int(np.floor(np.log(limit / start) / np.log(_TOY_STEP)))
            for _ in range(_MOST_TOY_STEPS):
                if (low := logs(step)) is None or (high := logs(step + 1)) is None:
                    return limit
                if low[number] > 0 >= high[number]:
                    own = start * _TOY_STEP ** (step + low[number] / (low[number] - high[number]))
                    return limit if abs(own / limit - 1) < _AS_GOOD_AS_ASYMPTOTIC else float(own)
                step += 1 if high[number] > 0 else -1
            return None

        start = min(filter(None, asymptotic), default=1.0) / np.sqrt(_TOY_STEP)
        return [limit and crossing(number, limit) for number, limit in enumerate(asymptotic)]


def _root(rising: Callable[[float], float], start: float) -> float | None:
    from scipy.optimize import brentq

    low = 0.0
    for high in start * 2.0 ** np.arange(_DOUBLINGS):
        if rising(high) > 0:
            return float(brentq(rising, low, high, rtol=1e-5))
        low = high
    return None


def _has_background(likelihood: Likelihood, poi: str) -> bool:
    """Whether anything is left without the signal. Warn of the bins in which nothing is."""
    pairs = list(zip(likelihood.channels, likelihood.expected_rows({poi: 0.0}), strict=True))
    rows = [(left, channel.expected) for channel, left in pairs]
    for each in likelihood.expected_external({poi: 0.0}):
        bins = slice(len(each.rows.model.bins))
        rows.append((each.counted[bins], each.rows.nominal[bins]))
    if not any((np.abs(left) > _NO_BACKGROUND * np.abs(whole)).any() for left, whole in rows):
        return False
    for channel, left in pairs:
        bare = (left < _NO_BACKGROUND * channel.expected)[channel.unbinned_rows :]
        if bare.any():
            warnings.warn(
                f"the bin `{channel.partition.labels[bare.argmax()]}` has no simulated background, "
                f"so the significance of {poi} is too high. Use wider bins.",
                RefinableWarning,
                stacklevel=1,
            )
    return True
