"""A toy study of a likelihood, shared among jobs: its points, its batches and its summary."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from refinable.errors import RefinableError, RefinableWarning
from refinable.inference.fits import global_minima
from refinable.inference.intervals import Interval, ProfileCurve, around
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.pseudo_data import ToyMaker
from refinable.inference.scans import profiler_for
from refinable.inference.thresholds import LEVELS, thresholds
from refinable.inference.toys import ToyPoint, calibrated_interval, summarise, toy_statistics
from refinable.model import Likelihood

Point = dict[str, float]

_REACH = (0.25, 0.5, 0.85, 1.3)  # of the way from the best fit to each end of Wilks' interval


def batch_numbers(toys: int, batch: int, batches: int) -> list[int]:
    """Return the numbers of a batch's toys. They seed them, so the batching changes no result."""
    return np.array_split(np.arange(toys), batches)[batch].tolist()


def joined(batches: Sequence[Mapping[str, Array]]) -> tuple[Array, Array]:
    """Return all batches' q as (points, toys): of toys drawn at each point, and at the SM."""
    at_point, at_sm = (np.vstack([b[name] for b in batches]).T for name in ("at_point", "at_sm"))
    return at_point, at_sm


class ToyStudy:
    def __init__(
        self, likelihood: Likelihood, pois: Sequence[str], other_pois: str, source: str
    ) -> None:
        self.likelihood, self.pois, self.source = likelihood, pois, source
        self.on_data = profiler_for(likelihood, pois, other_pois)

    def tested_points(self, listed: Sequence[Sequence[float]]) -> list[Point]:
        """Return the ``listed`` points by name, or without any, eight around the interval."""
        values = listed or self._around_the_interval()
        return [dict(zip(self.pois, point, strict=True)) for point in values]

    def statistics(self, name: str, points: list[Point], numbers: list[int]) -> dict[str, Array]:
        """Return q as (toys, points) for the toys with these numbers: `at_point` and `at_sm`."""

        def drawn_at(truth: Point, tested: list[Point]) -> Array:
            seeds = [(name, sorted(truth.items()), number) for number in numbers]
            if self.likelihood.is_observed:  # the rest is where the data put it
                fitted = self.on_data.minima(truth)[0].values
                truth = self.on_data.objective.named(fitted)
            maker = ToyMaker(self.likelihood, truth, self.source)
            return toy_statistics(maker, tested, self.on_data.frozen, seeds)

        return {
            "at_point": np.hstack([drawn_at(point, [point]) for point in points]),
            "at_sm": drawn_at({poi: self.likelihood.sm[poi] for poi in self.pois}, points),
        }

    def summarised(self, points: list[Point], at_point: Array, at_sm: Array) -> list[ToyPoint]:
        """Return each point's comparison with Wilks and Wald, and warn of what failed."""
        on_sm = Profiler(self.likelihood.asimov_data(), self.on_data.frozen)
        noncentralities = [max(on_sm.minima(point)[0].value, 0.0) for point in points]
        found = list(map(summarise, points, at_point, at_sm, noncentralities))
        broken, failed = sum(not e.wilks_holds for e in found), sum(e.failed for e in found)
        advice = "Use the interval from these toys."
        for count, finding in (
            (broken, f"points of {len(found)} break Wilks' theorem. {advice}"),
            (failed, "fits of toys failed, and are left out."),
        ):
            if count:
                warnings.warn(f"{count} {finding}", RefinableWarning, stacklevel=1)
        return found

    def calibrated_intervals(
        self, found: Sequence[ToyPoint], convention: str
    ) -> dict[int, list[Interval]]:
        """Return by level the interval from the toys' own quantiles; none for two POIs."""
        if len(self.pois) > 1 or len(found) == 1:
            return {}
        q = [entry.median_q_at_sm for entry in found]
        if self.likelihood.is_observed or self.likelihood.injected or convention == "quantile":
            floor = global_minima(self.on_data)[0].value
            q = [max(self.on_data.minima(entry.point)[0].value - floor, 0.0) for entry in found]
        values = [entry.point[self.pois[0]] for entry in found]
        bounds = self.on_data.bounds_of(self.pois[0])
        return {
            level: calibrated_interval(values, q, [e.critical[level] for e in found], bounds)
            for level in LEVELS
        }

    def _around_the_interval(self) -> list[list[float]]:
        (poi,), threshold = self.pois, thresholds(1, "wilks")[95]
        curve = ProfileCurve(self.on_data, poi, threshold)
        pieces = curve.below(threshold)
        best = float(curve.best.values[curve.index])
        piece = around(pieces, best)
        if piece.low is None or piece.high is None or len(pieces) > 1:
            raise RefinableError(
                f"The interval of {poi} is unbounded or in pieces. List toy `points`."
            )
        values = [
            best + share * (end - best) for end in (piece.low, piece.high) for share in _REACH
        ]
        return [[value] for value in np.unique(np.clip(values, *curve.bounds)).tolist()]
