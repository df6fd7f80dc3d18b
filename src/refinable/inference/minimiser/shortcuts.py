"""Descents that cost the same for any number of rows, and little more for many nuisances.

Fewer rows stand for all of them only once they have given the exact sums at some probes. Merged
nuisances only lead the way: the last step is taken in all of them.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from refinable.inference.minimiser.borrowing import Borrowing
from refinable.inference.minimiser.merged_nuisances import Merged, Merger
from refinable.inference.minimiser.minimisers import (
    MAX_STEPS,
    Array,
    Indices,
    Minimum,
    Smooth,
    newton,
    newton_step,
    on_bounds,
    within,
)
from refinable.inference.minimiser.quartic import Quartic
from refinable.inference.minimiser.scales import UNCONSTRAINED, Scales, measure_scales
from refinable.model import Objective
from refinable.model.objective import SKETCH_ROWS
from refinable.polynomial import MANY_POIS

MOST_ERROR = 0.005
"""Of q from the condensed rows at any probe. An edge errs by a quarter of it, in widths."""
_SUMMED_ROWS = 4096
_SKETCH_ERROR = 0.06
_PROBED_HEIGHT = 6.0
_MORE_ROWS = 4
_NEAR = 300.0  # the q up to which made-up rows are used
_STEPS_ON_DATA = 60
# If a step gains this share of the value, the parabola that predicts the gain errs by about 0.1%.
_LAST_STEP = 0.02
_WIDE, _BORROWED_STEPS = 48, 25  # free parameters, from which a Hessian costs many gradients
_PROBING_STEP, _MOST_MISSED = 0.01, 0.02  # in standard deviations, and as a share

logger = logging.getLogger(__name__)


def shortcuts_of(objective: Objective, scales: Scales | None = None) -> "Shortcuts":
    """Return the shortcuts of a joint objective, which keeps them for all its fits."""
    if "shortcuts" not in objective.memory:
        objective.memory["shortcuts"] = Shortcuts(objective, scales or measure_scales(objective))
    return objective.memory["shortcuts"]


def _valid_at(objective: Objective, point: Array) -> Objective:
    sample = objective.sampled
    is_far = (
        sample is not objective and objective.truth is not None and not sample.value(point) < _NEAR
    )
    return sample if is_far else objective


class _Remembering:
    """A descent ends where it last took the derivatives, and its errors need the same ones."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._last: dict[tuple[bytes, bytes], tuple[float, Array, Array]] = {}

    def derivatives(self, values: Array, free: Indices) -> tuple[float, Array, Array]:
        if (key := (values.tobytes(), free.tobytes())) not in self._last:
            self._last = {key: self.objective.derivatives(values, free)}
        return self._last[key]


class Shortcuts:
    def __init__(self, objective: Objective, scales: Scales) -> None:
        self.objective, self.scales = objective, scales
        truth = objective.truth
        self._expects_sm = truth is not None and np.array_equal(truth, objective.origin)
        self._shortens = self._expects_sm
        self._has_many_pois = len(objective.pois) - len(objective.absent) > MANY_POIS
        self._all_rows = _Remembering(objective)
        self._mergers: dict[Objective, Merger] = {}
        self.rows: dict[str, int] = {}
        """How many the `sketch` and `summed` were condensed to, once that is known."""
        self.guide: Objective | None = None
        """Whose Hessian a fit of many parameters borrows, if not the sketch's."""

    @property
    def has_made_up_rows(self) -> bool:
        """Whether the objective is itself a sketch of Asimov data, which has no floor far out."""
        return self._expects_sm and self.objective.sampled is not self.objective

    @cached_property
    def sketch(self) -> Objective:
        """The fewest rows that show where the minima are."""
        if self._has_many_pois and not self._expects_sm:  # more rows would cost more than they show
            return self.objective.sketch
        if "sketch" in self.rows:
            return self.objective.condensed(self.rows["sketch"])
        found, rows = self.objective.sketch, SKETCH_ROWS
        is_injected = self.objective.truth is not None and not self._expects_sm
        while not (found is self.objective or is_injected or self._error(found) < _SKETCH_ERROR):
            found = self.objective.condensed(rows := rows * _MORE_ROWS)
        self.rows["sketch"] = rows
        return found

    @cached_property
    def summed(self) -> Objective:
        """What results come from: for the SM's Asimov data few rows, and otherwise all."""
        if "summed" in self.rows:
            return self.objective.condensed(self.rows["summed"])
        rows = _SUMMED_ROWS
        while self._expects_sm and (found := self.objective.condensed(rows)) is not self.objective:
            if (error := self._error(found)) < MOST_ERROR:
                logger.info("%d rows give q within %.2g%% at the probes", rows, 100 * error)
                self.rows["summed"] = rows
                return found
            rows *= _MORE_ROWS
        return self.objective

    @cached_property
    def quartic(self) -> Quartic:
        """What is cheaper still, for many starts among many POIs."""
        return Quartic(self.sketch, self.scales.width)

    def explore(
        self, point: Array, free: Indices, tolerance: float, quiet: bool = False
    ) -> Minimum:
        """Return the sketch's minimum below ``point``; if ``quiet``, without hidden parameters."""
        if self.sketch is self.objective and not quiet:
            return self.descend(point, free, tolerance)
        found = self._roughly(self.sketch, point, free, tolerance, quiet)
        if self.objective.truth is not None or self.sketch is self.objective:
            return found
        # Without made-up rows nothing shows the data, so more rows must confirm a minimum.
        confirmed = self._witness.value(found.values)
        if abs(confirmed - found.value) < 1 + abs(found.value) / 4:
            return found
        # On a long slope that stays far above the SM, all rows would only take longer.
        if self._has_many_pois or (not found.converged and min(confirmed, found.value) > _NEAR):
            return replace(found, value=confirmed)
        objective = self.objective.quiet if quiet else self.objective
        return self._newton(objective, point, free, tolerance)

    def descend(self, point: Array, free: Indices, tolerance: float) -> Minimum:
        """Return the minimum of `summed` below ``point``."""
        if self._shortens and (merged := self.merged(self.summed, free)):
            found = self._roughly(self.summed, point, free, tolerance)
            if found.converged and (completed := self._completed(merged, found, tolerance)):
                return completed
            point = found.values
        if self.summed is self.objective and not self.has_made_up_rows:
            return self.exactly(point, free, tolerance)
        return self._guarded(self.summed, point, free, tolerance)

    def exactly(self, point: Array, free: Indices, tolerance: float) -> Minimum:
        """Return the minimum of the sums over all rows below ``point``."""
        if (guide := self._guide_for(free)) is not self.objective:
            borrowing = Borrowing(self.objective, guide)
            if (
                found := self._newton(borrowing, point, free, tolerance, _BORROWED_STEPS)
            ).converged:
                return found
            point = found.values
        return self._newton(self._all_rows, point, free, tolerance)

    def rough_value(self, point: Array) -> float:
        """Return the sketch's value."""
        return _valid_at(self.sketch, point).value(point)

    def last_step(self, point: Array, free: Indices, tolerance: float) -> Minimum | None:
        """Return the minimum of `summed` if one small step from ``point`` reaches it."""
        objective = self.summed
        if merged := self._shortens and self.merged(objective, free):
            objective, point, free = merged.objective, merged.combined(point), merged.free(free)
        value, gradient, hessian = _valid_at(objective, point).derivatives(point, free)
        step = newton_step(gradient, hessian) if len(free) else None
        if step is None or not (gain := -gradient @ step / 2) < _LAST_STEP * value + tolerance:
            return None
        point[free] += step
        if np.isin(on_bounds(self.objective.box, point), free).any():
            return None
        found = Minimum(float(value - gain), merged.separate(point) if merged else point, True)
        return self._completed(merged, found, tolerance) if merged else found

    def response(self, point: Array, free: Indices, index: int) -> Array | None:
        """Return the covariances of ``free`` with one parameter at a minimum, or None if flat.

        A borrowed Hessian serves only where the exact gradients bear it out.
        """
        force = 2.0 * (free == index)
        if (guide := self._guide_for(free)) is not self.objective:
            hessian = guide.derivatives(point, free)[2]
            if (found := newton_step(-force, hessian)) is not None:
                size, step = _PROBING_STEP / np.sqrt(found @ force), np.zeros(len(point))
                step[free] = size * found
                up, down = (
                    self.objective.derivatives(end, free, order=1)[1]
                    for end in (point + step, point - step)
                )
                missed = force - (up - down) / (2 * size)
                if missed @ np.linalg.solve(hessian, missed) < _MOST_MISSED**2 * (found @ force):
                    return found
        return newton_step(-force, self._all_rows.derivatives(point, free)[2])

    def errors_at(self, minima: Sequence[Minimum], free: Indices) -> Array:
        """Return by how much the sums over all rows differ at these minima in ``free``.

        What a step in all nuisances would still gain counts too.
        """
        is_merged = self._shortens and self.merged(self.summed, free)
        if not minima or (self.summed is self.objective and not is_merged):
            return np.zeros(len(minima))
        exact = self.objective.values([minimum.values for minimum in minima])
        for number, minimum in enumerate(minima):
            if not len(own := np.setdiff1d(free, on_bounds(self.objective.box, minimum.values))):
                continue
            gradient = self.summed.derivatives(minimum.values, own, order=1)[1]
            step = newton_step(gradient, self.sketch.derivatives(minimum.values, own)[2])
            exact[number] += 0.0 if step is None else gradient @ step / 2
        return np.abs(exact - [minimum.value for minimum in minima])

    def give_up(self) -> None:
        """Have all results from now on come from all rows and all nuisances."""
        self.summed, self._shortens = self.objective, False

    def _newton(
        self,
        objective: Smooth,
        point: Array,
        free: Indices,
        tolerance: float,
        most_steps: int = MAX_STEPS,
    ) -> Minimum:
        width, box = self.scales.width, self.objective.box
        return newton(objective, point, free, width, tolerance, most_steps, box)

    def _guide_for(self, free: Indices) -> Objective:
        return (self.guide or self.sketch) if len(free) > _WIDE else self.objective

    @cached_property
    def _witness(self) -> Objective:
        return self.objective.condensed(
            _MORE_ROWS * max(len(b.expected) for b in self.sketch.blocks)
        )

    def merged(self, objective: Objective, free: Indices) -> Merged | None:
        """Return the sketch or `summed` with its nuisances among ``free`` merged, if that helps."""
        if objective not in self._mergers:
            self._mergers[objective] = Merger(objective)
        return self._mergers[objective].among(free)

    def _roughly(
        self,
        objective: Objective,
        point: Array,
        free: Indices,
        tolerance: float,
        quiet: bool = False,
    ) -> Minimum:
        if merged := self.merged(objective, free):
            objective, point, free = merged.objective, merged.combined(point), merged.free(free)
        found = self._guarded(objective.quiet if quiet else objective, point, free, tolerance)
        return replace(found, values=merged.separate(found.values)) if merged else found

    def _guarded(
        self, objective: Objective, point: Array, free: Indices, tolerance: float
    ) -> Minimum:
        """Made-up rows count only near the SM, and only as long as the sample bears them out."""
        sample = objective.sampled
        if sample is objective:
            return self._newton(objective, point, free, tolerance)
        if not self._expects_sm:
            return self._newton(objective, point, free, tolerance, _STEPS_ON_DATA)
        if not sample.value(point) < _NEAR:
            if not (far := self._newton(sample, point, free, 0.5)).value < _NEAR:
                return self._newton(sample, far.values, free, tolerance)
            point = far.values
        found = self._newton(objective, point, free, tolerance)
        if sample.value(found.values) < 4 * found.value + 1:
            return found
        return replace(self._newton(sample, point, free, tolerance), converged=False)

    def _completed(self, merged: Merged, found: Minimum, tolerance: float) -> Minimum | None:
        """``found`` after a step in the combinations that were left out, if that is a small one."""
        gradient = _valid_at(self.summed, found.values).derivatives(
            found.values, merged.places, order=1
        )[1]
        step = -merged.remaining @ gradient / 2
        if not (gain := -gradient @ step / 2) < _LAST_STEP * found.value + tolerance:
            return None
        point = found.values.copy()
        point[merged.places] += step
        return Minimum(float(found.value - gain), point, True)

    def _error(self, condensed: Objective) -> float:
        """The largest at the probes, relative to their height."""
        if not self._probes:
            return 0.0
        points, heights = zip(*self._probes, strict=True)
        errors = np.array([condensed.value(point) for point in points]) - self._at_the_probes
        if self.objective.truth is None:  # for data only differences count
            errors -= np.median(errors)
        return float(np.nan_to_num(np.max(np.abs(errors) / heights), nan=np.inf))

    @cached_property
    def _at_the_probes(self) -> Array:
        return self.objective.values([point for point, _ in self._probes])

    @cached_property
    def _probes(self) -> list[tuple[Array, float]]:
        """Points near the POIs' limits, and their heights.

        The other POIs are fixed in one set, and follow their valley in a second.
        """
        sketch, width, pois = self.objective.sketch, self.scales.width, len(self.objective.pois)
        everything = np.flatnonzero([name not in sketch.absent for name in sketch.names])
        (present, nuisances), probes = np.split(everything, [pois - len(sketch.absent)]), []
        measured = present[width[present] < UNCONSTRAINED]
        for poi in measured[:: len(measured) // (MANY_POIS + 1) + 1].tolist():
            lowest = self._roughly(sketch, self.objective.origin, np.append(poi, nuisances), 0.1)
            for free in (nuisances, everything[everything != poi])[: len(present)]:
                for sign in (-1, 1):
                    point, height = self._toward_a_limit(lowest, poi, sign * width[poi], free)
                    probes.append((point, max(height, 1.0) + abs(lowest.value) / 3))
        return probes

    def _toward_a_limit(
        self, lowest: Minimum, poi: int, distance: float, free: Indices
    ) -> tuple[Array, float]:
        found = lowest
        for _ in range(6):
            point = found.values.copy()
            point[poi] = lowest.values[poi] + distance
            point = within(self.objective.box, point, np.array([poi]))
            found = self._roughly(self.objective.sketch, point, free, 0.3)
            factor = np.sqrt(_PROBED_HEIGHT / max(found.value - lowest.value, 0.3))
            if 0.7 < factor < 1.5 or not found.converged:
                break
            distance *= factor**0.8
        return found.values, found.value - lowest.value
