"""Whether the fitted model describes the data, with a p-value from toys.

Each channel's number of events is compared with the fitted one, and bins and auxiliary
measurements with the saturated model. Unbinned events are looked at through `views`. The statistic
is the most surprising of all these, and toys give its distribution.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr

from refinable.errors import RefinableError
from refinable.inference.linearised import Linearised, deviances, events_per_simulated
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.pseudo_data import ToyMaker
from refinable.model import Objective
from refinable.seeds import seed_from
from refinable.validation.data.placement import Opened
from refinable.validation.data.views import Views

BAD_FIT = 0.01
TOTAL, SATURATED = "total", "saturated"
_PARTS = {1: "features", 2: "pairs", 3: "triples"}
_CHUNK = 2048
_ENOUGH_WORSE = 100
_TIED = 1e-3  # the precision of a fit's −2 log L
# A view's variance is at least this share of what it is before the fit, which the refit to first
# order cannot promise to have absorbed, and at least this many events.
_UNABSORBED, _FEWEST_EVENTS = 0.05, 0.3
_UNABSORBED_TOTAL = 0.002  # a rate is as good as linear, and its prior leaves little of a misfit


@dataclass(frozen=True)
class Part:
    p_value: float
    worst: list[str] = field(default_factory=list)
    """The features of the worst view, the worst bin or nuisance, or the numbers of events."""
    channel: str = ""


@dataclass(frozen=True)
class GoodnessOfFit:
    p_value: float
    """It is never under 1/(toys + 1)."""
    toys: int
    parts: dict[str, Part]
    """The most surprising first."""


@dataclass(frozen=True)
class _Look:
    """One comparison. Its χ² is that of the data, and then of each toy."""

    part: str
    where: list[str]
    channel: str
    chi2: Array


def goodness_of_fit(opened: Opened, toys: int = 999, seed: int = 0) -> GoodnessOfFit:
    """Return how well the fit describes its data, from ``toys`` drawn at that fit."""
    opened = _without_negative_signals(opened)
    if not any(channel.unbinned_rows for channel in opened.likelihood.channels):
        with suppress(RefinableError):  # a linear model's fit can end at a negative rate
            return _judged(_refitted(opened, toys, seed))
    rng = np.random.default_rng(seed_from("goodness of fit", seed))
    return _judged(list(_Ensemble(opened, toys, rng).looks()))


def _without_negative_signals(opened: Opened) -> Opened:
    """The fit with each negative signal strength held at 0, or it would explain missing data.

    Given that it came out negative, the statistic is distributed as if it had never been free. The
    same goes for a POI that came out on a bound.
    """
    likelihood, profiler, values = opened.likelihood, opened.profiler, opened.fit.values
    fitted = opened.fit.data.named(values)
    negative = {poi: 0.0 for poi, sm in likelihood.sm.items() if sm and fitted[poi] < 0}
    bounded = {poi: fitted[poi] for poi, ends in likelihood.bounds.items() if fitted[poi] in ends}
    if not (held := bounded | negative).keys() - profiler.frozen.keys():
        return opened
    profiler = Profiler(likelihood.data, profiler.frozen | held, profiler.scales)
    fit = Linearised(likelihood, profiler, profiler.descend(values, {}, tolerance=1e-7).values)
    return _without_negative_signals(replace(opened, profiler=profiler, fit=fit))


def _judged(looks: Sequence[_Look]) -> GoodnessOfFit:
    surprises, worst = {}, {}
    for name in dict.fromkeys(look.part for look in looks):
        own = [look for look in looks if look.part == name]
        each = np.array([_surprise(look.chi2) for look in own])
        surprises[name], worst[name] = each.max(axis=0) - np.log(len(own)), own[each[:, 0].argmax()]
    ranked = sorted(surprises, key=lambda name: -surprises[name][0])
    parts = {n: Part(_p_value(surprises[n]), worst[n].where, worst[n].channel) for n in ranked}
    overall = np.max(list(surprises.values()), axis=0)
    return GoodnessOfFit(_p_value(overall), len(overall) - 1, parts)


def _p_value(statistic: Array) -> float:
    """Of the first entry, which is the data's, among all."""
    return float(np.mean(~(statistic < statistic[0])))


def _surprise(statistic: Array) -> Array:
    """−log p for a χ² with the toys' mean (Wilson and Hilferty), which puts all on one scale."""
    freedom = max(statistic[1:].mean(), 0.5)
    spread = 2 / (9 * freedom)
    return -log_ndtr(-(np.cbrt(statistic / freedom) - 1 + spread) / np.sqrt(spread))


def _saturated_terms(data: Objective, values: Array, opened: Opened) -> tuple[list[Array], Array]:
    """The deviances of each channel's bins, then each imported model's, and the priors'."""
    rows = []
    for channel, block in zip(opened.likelihood.channels, data.blocks, strict=False):
        bins = slice(channel.unbinned_rows, None)
        columns = np.ascontiguousarray(block.columns[:, bins])
        ratios = block.structure.ratios(columns, data.effective(values))
        terms = deviances(block.counted[bins], block.expected[bins], ratios, block.weights()[bins])
        rows.append(np.where(channel.expected[bins] > 0, terms, 0.0))
    rows += [each.deviances(each.rows.means(values).clip(0)) for each in data.external]
    pull = values - data.auxiliary
    return rows, pull * (data.precision @ pull)


def _saturated_look(opened: Opened, toys: Sequence[float] | Array) -> _Look:
    """That of the data, which names its worst bin or nuisance, beside the ``toys``' statistics."""
    data = opened.fit.data
    rows, pulls = _saturated_terms(data, opened.fit.values, opened)
    terms = [(size, name, "") for name, size in data.named(pulls).items() if size]
    owners = [(channel.name, channel.partition.labels) for channel in opened.likelihood.channels]
    owners += [(each.rows.model.name, each.rows.labels) for each in data.external]
    for (owner, labels), own in zip(owners, rows, strict=True):
        terms += [(*pair, owner) for pair in zip(own, labels, strict=True)]
    _, name, channel_name = max(terms, default=(0.0, "", ""))
    observed = sum(map(np.sum, rows)) + pulls.sum()
    return _Look(SATURATED, [name], channel_name, np.append(observed - _TIED, toys).clip(0))


def _counted(data: Objective, opened: Opened) -> Array:
    """Each channel's events, less those in bins that have no simulation."""
    blocks = zip(opened.likelihood.channels, data.blocks, strict=False)
    return np.array([block.counted[channel.expected != 0].sum() for channel, block in blocks])


def _modelled(data: Objective, values: Array, opened: Opened) -> Array:
    """Each channel's expected events at ``values``, by the simulation that ``data`` has."""
    blocks, at = data.blocks[: len(opened.likelihood.channels)], data.effective(values)
    return np.array([own.expected @ own.structure.ratios(own.columns, at) for own in blocks])


def _total_looks(opened: Opened, after: Array, before: Array) -> Iterator[_Look]:
    """(N − N̂)² over its mean in the toys, for N events in a channel of which the fit expects N̂.

    The arguments are the toys' N − N̂ as (channels, toys), after their own fits and before.
    """
    observed = _counted(opened.fit.data, opened) + list(map(len, opened.observed))
    excess = observed - _modelled(opened.fit.data, opened.fit.values, opened)
    variances = np.mean(after**2 + _UNABSORBED_TOTAL * before**2, axis=1) + _FEWEST_EVENTS
    for n, channel in enumerate(opened.likelihood.channels):
        if expected := channel.expected.sum():  # a closed channel has none
            where = [f"{observed[n]:,.0f} observed", f"{expected:,.1f} expected in the SM"]
            # Rounded, so that equal counts tie whatever the precision of their fits.
            chi2 = np.round(np.append(excess[n], after[n]) ** 2 / variances[n], 2)
            yield _Look(TOTAL, where, channel.name, chi2)


def _refitted(opened: Opened, most: int, seed: int) -> list[_Look]:
    """Toys with fits of their own, until enough are worse than the data (Besag and Clifford)."""
    maker = ToyMaker(opened.likelihood, opened.fit.data.named(opened.fit.values), "model")
    (observed,) = _saturated_look(opened, []).chi2
    saturated, after, before = [], [], []
    for drawn in range(1, most + 1):
        toy = maker.draw(seed_from("goodness of fit", seed, drawn))
        profiler = Profiler(toy, opened.profiler.frozen, opened.profiler.scales)
        best = profiler.descend(opened.fit.values, {})
        rows, pulls = _saturated_terms(profiler.objective, best.values, opened)
        if (found := sum(map(np.sum, rows)) + pulls.sum()) > observed:  # another minimum may do
            found -= max(best.value - profiler.minima({}, random=2)[0].value, 0.0)
        counted = _counted(profiler.objective, opened)
        saturated.append(found)
        after.append(counted - _modelled(profiler.objective, best.values, opened))
        before.append(counted - _modelled(profiler.objective, opened.fit.values, opened))
        if drawn % _ENOUGH_WORSE and drawn < most:
            continue
        totals = _total_looks(opened, np.transpose(after), np.transpose(before))
        looks = [_saturated_look(opened, saturated), *totals]
        if all(np.sum(look.chi2[1:] >= look.chi2[0]) >= _ENOUGH_WORSE for look in looks):
            break
    return looks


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
        self.external = [
            rng.poisson(m[:, None], (len(m), toys)).astype(np.float64) for m, _ in fit.external
        ]
        for counted, (means, slopes) in zip(self.external, fit.external, strict=True):
            self.force += slopes / means @ (counted - means[:, None])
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

    def looks(self) -> Iterator[_Look]:
        """Yield every comparison of the data with these toys."""
        yield from _total_looks(self.opened, *self._totals())
        if (saturated := self._saturated()).any():
            yield _saturated_look(self.opened, saturated)
        yield from self._views()

    def _totals(self) -> tuple[Array, Array]:
        """The events beyond the model's as (channels, toys), after the refit and before."""
        fit, before, absorbed = self.opened.fit, [], []
        for number, (rows, counted, simulated) in self.bins.items():
            excess = (counted - simulated * fit.ratios[number][rows, None]).sum(axis=0)
            if number in self.unbinned:
                views, residuals, _ = self.unbinned[number]
                excess += residuals[views.views[0].functions, 1:].sum(axis=0)  # a feature's slices
            before.append(excess)
            absorbed.append(fit.slopes[number] @ fit.channels[number].expected @ self.shifts)
        return np.subtract(before, absorbed), np.array(before)

    def _saturated(self) -> Array:
        """Each toy's statistic of the bins and the auxiliary measurements."""
        fit, measured = self.opened.fit, self.prior_axes.any(axis=1)
        total = ((self.prior_axes @ self.shifts - self.auxiliary)[measured] ** 2).sum(axis=0)
        for number, (rows, counted, simulated) in self.bins.items():
            ratios = fit.ratios[number][rows, None] + fit.slopes[number][:, rows].T @ self.shifts
            a = events_per_simulated(fit.channels[number])[rows, None]
            simulated = np.where(a > 0, simulated, fit.channels[number].expected[rows, None])
            total += deviances(counted, simulated, ratios, a).sum(axis=0)
        for counted, (means, slopes) in zip(self.external, fit.external, strict=True):
            ratios = 1 + (slopes / means).T @ self.shifts
            total += deviances(counted, means[:, None], ratios, np.zeros(1)).sum(axis=0)
        return total

    def _views(self) -> Iterator[_Look]:
        for number, (views, before, slopes) in self.unbinned.items():
            after = before.copy()
            after[:, 1:] -= slopes @ self.shifts
            for view in views.views:
                own = view.functions
                statistic = _chi2(after[own], before[own])
                if given := own[: view.given]:
                    statistic -= _chi2(after[given], before[given])
                part, channel = _PARTS[len(view.features)], self.opened.fit.channels[number].name
                yield _Look(part, list(view.features), channel, statistic.clip(0))


def _chi2(after: Array, before: Array) -> Array:
    toys = after.shape[1] - 1
    moments = after[:, 1:] @ after[:, 1:].T + _UNABSORBED * before[:, 1:] @ before[:, 1:].T
    covariance = moments / toys + _FEWEST_EVENTS * np.eye(len(after))
    chi2 = np.einsum("ft,ft->t", after, np.linalg.inv(covariance) @ after)
    # The data is no part of the covariance, so each toy is taken out of it too.
    chi2[1:] /= 1 - chi2[1:] / toys
    return chi2
