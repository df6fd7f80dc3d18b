"""Whether the fitted model describes the data, with a p-value from toys.

Bins and auxiliary measurements are compared with the saturated model. Unbinned events are looked
at through `views`. The statistic is the most surprising of all these, and toys calibrate it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr

from refinable.errors import RefinableError
from refinable.inference.linearised import deviances, events_per_simulated
from refinable.inference.minimisers import Array
from refinable.inference.profiler import Profiler
from refinable.inference.pseudo_data import ToyMaker
from refinable.model import Objective
from refinable.seeds import seed_from
from refinable.validation.placement import Opened
from refinable.validation.views import View, Views

BAD_FIT = 0.01
SATURATED = "saturated"
_PARTS = {1: "features", 2: "pairs", 3: "triples"}
_CHUNK = 2048
_ENOUGH_WORSE = 100
# A view's variance is at least this share of what it is before the fit, which the refit to first
# order cannot promise to have absorbed, and at least this many events.
_UNABSORBED, _FEWEST_EVENTS = 0.05, 0.3


@dataclass(frozen=True)
class Part:
    p_value: float
    worst: list[str] = field(default_factory=list)
    """The features of the worst view, or the worst bin or nuisance."""
    channel: str = ""


@dataclass(frozen=True)
class GoodnessOfFit:
    p_value: float
    """It is never under 1/(toys + 1)."""
    toys: int
    parts: dict[str, Part]
    """The most surprising first."""


def goodness_of_fit(opened: Opened, toys: int = 999, seed: int = 0) -> GoodnessOfFit:
    """Return how well the fit describes its data, from ``toys`` drawn at that fit."""
    channels, fit = opened.likelihood.channels, opened.fit
    rows, pulls = _saturated_terms(fit.data, fit.values, opened)
    observed, worst = sum(map(np.sum, rows)) + pulls.sum(), _worst_term(opened, rows, pulls)
    if not any(channel.unbinned_rows for channel in channels):
        with suppress(RefinableError):  # a linear model's fit can end at a negative rate
            p_value, drawn = _refitted(opened, observed, toys, seed)
            return GoodnessOfFit(p_value, drawn, {SATURATED: Part(p_value, *worst)})
    ensemble = _Ensemble(opened, toys, np.random.default_rng(seed_from("goodness of fit", seed)))
    surprises, places = {}, {}
    if (saturated := ensemble.saturated()).any():
        surprises[SATURATED] = _surprise(np.append(observed, saturated))
        places[SATURATED] = worst
    looks = list(ensemble.looks())
    for size, name in _PARTS.items():
        if own := [look for look in looks if len(look[0].features) == size]:
            each = np.array([_surprise(statistic) for *_, statistic in own])
            surprises[name] = each.max(axis=0) - np.log(len(own))
            view, channel, _ = own[each[:, 0].argmax()]
            places[name] = list(view.features), channel
    ranked = sorted(surprises, key=lambda name: -surprises[name][0])
    parts = {name: Part(_p_value(surprises[name]), *places[name]) for name in ranked}
    return GoodnessOfFit(_p_value(np.max(list(surprises.values()), axis=0)), toys, parts)


def _p_value(statistic: Array) -> float:
    """Of the first entry, which is the data's, among all."""
    return float(np.mean(~(statistic < statistic[0])))


def _surprise(statistic: Array) -> Array:
    """−log p for a χ² with the toys' mean (Wilson and Hilferty), which puts all on one scale."""
    freedom = max(statistic[1:].mean(), 0.5)
    spread = 2 / (9 * freedom)
    return -log_ndtr(-(np.cbrt(statistic / freedom) - 1 + spread) / np.sqrt(spread))


def _saturated_terms(data: Objective, values: Array, opened: Opened) -> tuple[list[Array], Array]:
    """Each channel's bins' deviances, and the auxiliary measurements'."""
    rows = []
    for channel, block in zip(opened.likelihood.channels, data.blocks, strict=False):
        bins = slice(channel.unbinned_rows, None)
        columns = np.ascontiguousarray(block.columns[:, bins])
        ratios = block.structure.ratios(columns, data.effective(values))
        terms = deviances(block.counted[bins], block.expected[bins], ratios, block.weights()[bins])
        rows.append(np.where(channel.expected[bins] > 0, terms, 0.0))
    pull = values - data.auxiliary
    return rows, pull * (data.precision @ pull)


def _worst_term(opened: Opened, rows: Sequence[Array], pulls: Array) -> tuple[list[str], str]:
    data = opened.fit.data
    terms = [(size, name, "") for name, size in data.named(pulls).items() if size]
    for channel, own in zip(opened.likelihood.channels, rows, strict=True):
        terms += [(*pair, channel.name) for pair in zip(own, channel.partition.labels, strict=True)]
    _, name, channel_name = max(terms, default=(0.0, "", ""))
    return [name], channel_name


def _refitted(opened: Opened, observed: float, most: int, seed: int) -> tuple[float, int]:
    """Toys with fits of their own, until enough are worse than the data (Besag and Clifford)."""
    fitted, worse = opened.fit.data.named(opened.fit.values), 0
    maker = ToyMaker(opened.likelihood, fitted, "model")
    for drawn in range(1, most + 1):
        toy = maker.draw(seed_from("goodness of fit", seed, drawn))
        profiler = Profiler(toy, opened.profiler.frozen, opened.profiler.scales)
        best = profiler.descend(opened.fit.values, {})
        rows, pulls = _saturated_terms(profiler.objective, best.values, opened)
        if (found := sum(map(np.sum, rows)) + pulls.sum()) > observed:  # another minimum may do
            found -= max(best.value - profiler.minima({}, random=2)[0].value, 0.0)
        worse += found > observed - 1e-3
        if worse == _ENOUGH_WORSE:
            return worse / drawn, drawn
    return (worse + 1) / (most + 1), most


class _Ensemble:
    """Toys with their own data, simulation and auxiliary measurements, refitted to first order.

    That makes every sum linear in a toy's counts, so that all toys are a few matrix products.
    """

    def __init__(self, opened: Opened, toys: int, rng: np.random.Generator) -> None:
        self.opened, self.toys, self.rng = opened, toys, rng
        fit = opened.fit
        sizes, axes = np.linalg.eigh(fit.prior_precision)
        self.prior_axes = (axes * np.sqrt(sizes.clip(0))).T
        self.auxiliary = rng.normal(size=(len(sizes), toys))
        self.force = self.prior_axes.T @ self.auxiliary
        self.unbinned, self.bins = {}, {}
        positive = ToyMaker(opened.likelihood, {}, "model").means
        for number, channel in enumerate(opened.likelihood.channels):
            means, scores = (positive[number] * fit.ratios[number]).clip(0), fit.scores(number)
            if channel.unbinned_rows:
                self.unbinned[number] = self._draw_unbinned(number, means, scores)
            self.bins[number] = self._draw_bins(number, means, scores)
        self.shifts = fit.covariance @ self.force

    def _draw_unbinned(
        self, number: int, means: Array, scores: np.ndarray
    ) -> tuple[Views, Array, Array]:
        """The views, their residuals in the data and the toys, and their slopes."""
        fit, x, channel = self.opened.fit, self.opened.x[number], self.opened.fit.channels[number]
        views = Views(channel.partition.features, x, channel.expected[: len(x)])
        sums = np.zeros((len(views), 1 + self.toys + len(fit.free)))
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, min(start + _CHUNK, len(x)))
            expected, size = channel.expected[rows, None], (rows.stop - start, self.toys)
            modelled = expected * fit.ratios[number][rows, None]
            excess = self.rng.poisson(means[rows, None], size) - means[rows, None]
            excess -= modelled * (self.rng.poisson(1.0, size) - 1)
            slopes = expected * fit.slopes[number][:, rows].T
            summed = np.hstack([-modelled, excess, slopes], dtype=np.float32)
            sums += views.on(x[rows]) @ summed
            self.force += scores[:, rows] @ summed[:, 1 : 1 + self.toys]
        events = self.opened.observed[number]
        for start in range(0, len(events), _CHUNK):
            sums[:, 0] += views.on(events[start : start + _CHUNK]).sum(axis=1)
        return views, sums[:, : 1 + self.toys], sums[:, 1 + self.toys :]

    def _draw_bins(self, number: int, means: Array, scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """The filled bins' rows, and as (bins, toys) their counts and their simulation."""
        channel = self.opened.fit.channels[number]
        rows = channel.unbinned_rows + np.flatnonzero(channel.expected[channel.unbinned_rows :] > 0)
        size, expected = (len(rows), self.toys), channel.expected[rows, None]
        counted, a = (
            self.rng.poisson(means[rows, None], size),
            events_per_simulated(channel)[rows, None],
        )
        a = np.maximum(a, 1e-12 * expected)
        simulated = a * self.rng.poisson(expected / a, size)
        self.force += scores[:, rows] @ (
            counted - simulated * self.opened.fit.ratios[number][rows, None]
        )
        return rows, counted, simulated

    def saturated(self) -> Array:
        """Return each toy's statistic of the bins and the auxiliary measurements."""
        fit, measured = self.opened.fit, self.prior_axes.any(axis=1)
        total = ((self.prior_axes @ self.shifts - self.auxiliary)[measured] ** 2).sum(axis=0)
        for number, (rows, counted, simulated) in self.bins.items():
            ratios = fit.ratios[number][rows, None] + fit.slopes[number][:, rows].T @ self.shifts
            a = events_per_simulated(fit.channels[number])[rows, None]
            simulated = np.where(a > 0, simulated, fit.channels[number].expected[rows, None])
            total += deviances(counted, simulated, ratios, a).sum(axis=0)
        return total

    def looks(self) -> Iterator[tuple[View, str, Array]]:
        """Yield each view with its channel's name and its χ², in the data and then in each toy."""
        for number, (views, before, slopes) in self.unbinned.items():
            after = before.copy()
            after[:, 1:] -= slopes @ self.shifts
            for view in views.views:
                own = view.functions
                statistic = _chi2(after[own], before[own])
                if given := own[: view.given]:
                    statistic -= _chi2(after[given], before[given])
                yield view, self.opened.fit.channels[number].name, statistic.clip(0)


def _chi2(after: Array, before: Array) -> Array:
    toys = after.shape[1] - 1
    moments = after[:, 1:] @ after[:, 1:].T + _UNABSORBED * before[:, 1:] @ before[:, 1:].T
    covariance = moments / toys + _FEWEST_EVENTS * np.eye(len(after))
    chi2 = np.einsum("ft,ft->t", after, np.linalg.inv(covariance) @ after)
    # The data is no part of the covariance, so each toy is taken out of it too.
    chi2[1:] /= 1 - chi2[1:] / toys
    return chi2
