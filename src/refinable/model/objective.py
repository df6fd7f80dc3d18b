"""−2 log L of one data set as a function of the parameters, with its derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.errors import RefinableError
from refinable.model import kernels, paging
from refinable.model.blocks import Block, Structure
from refinable.model.bounds import Bounds, ends_of
from refinable.model.condensing import Condenser
from refinable.model.imported.counts import Counts
from refinable.model.noise import NoiseWidths
from refinable.polynomial import MANY_TERMS

__all__ = ["Block", "Objective", "ProfiledObjective", "Structure", "parameter_vector"]

Array = NDArray[np.float64]

SKETCH_ROWS = 400
# Fixed, so that the order of the sums does not depend on the number of threads.
_CHUNK = 16384
_CACHED = 2048
_HIDDEN_STEPS = 50


@dataclass(frozen=True, eq=False)
class Objective:
    """A data set to fit: −2 ln L as a function of the parameters. For Asimov data that is q."""

    names: tuple[str, ...]
    pois: tuple[str, ...]
    blocks: tuple[Block, ...]
    precision: Array
    auxiliary: Array
    """What the auxiliary measurements found."""
    label: str
    truth: Array | None = None
    """For Asimov data, the parameters that it was made at."""
    noise: tuple[NoiseWidths, ...] = ()
    base_points: Mapping[str, float] = field(default_factory=dict)
    """For each trained nuisance, the size of its farthest base point."""
    bounds: Bounds = field(default_factory=dict)
    external: tuple[Counts, ...] = field(default=(), kw_only=True)
    """The terms of imported models."""
    absent: frozenset[str] = field(default=frozenset(), kw_only=True)
    """The coefficients that must stay at 0, since it is `without` their terms."""

    @cached_property
    def box(self) -> Array | None:
        """All parameters' lower and upper bounds as (2, parameters), or None if none has any."""
        return np.array([ends_of(self.bounds, n) for n in self.names]).T if self.bounds else None

    @property
    def joint(self) -> "Objective":
        """This objective with the hidden ξ_k as its last parameters, for minimisers."""
        return self

    @cached_property
    def visible(self) -> int:
        """The number of parameters that are not hidden."""
        return len(self.names) - sum(len(widths.places) for widths in self.noise)

    @cached_property
    def origin(self) -> Array:
        """The parameters at the SM: 1 for a signal strength, 0, or an imported nominal value."""
        size = len(self.names)
        found = np.max([np.zeros(size), *(b.structure.origin[:size] for b in self.blocks)], axis=0)
        for each in self.external:
            found[each.rows.places] = each.rows.model.nominal
        return found

    def external_blocks(self, values: Array) -> list[Block]:
        """Return rows that behave as the imported models do near ``values``."""
        return [each.rows.around(values, len(self.pois), self.origin) for each in self.external]

    @cached_property
    def memory(self) -> dict[str, Any]:
        """What fits have prepared for this objective, and keep for the next one."""
        return {}

    @cached_property
    def quiet(self) -> Self:
        """This objective for as long as its hidden parameters are 0, which is quicker."""
        return replace(self, noise=())

    def without(self, held: Mapping[str, float]) -> "Objective":
        """Return this joint objective for fits that keep ``held``, if that saves many columns.

        It lacks the terms of the Wilson coefficients that are held at 0, and has the same names.
        """
        zero = (n for n, poi in enumerate(self.pois) if held.get(poi) == 0 == self.origin[n])
        absent = np.array([n for n in zero if self.truth is None or not self.truth[n]], np.intp)
        structures = {block.structure: block.structure.without(absent) for block in self.blocks}
        saved = sum(len(old.factors) - len(kept) for old, (_, kept) in structures.items())
        if saved <= MANY_TERMS:
            return self

        def fewer(block: Block) -> Block:
            structure, kept = structures[block.structure]
            shape = len(kept), len(block.expected)
            columns = paging.filled(shape, lambda rows: block.columns[kept, rows], np.float32)
            return replace(block, structure=structure, columns=columns)

        names = {self.names[n] for n in absent}
        blocks, noise = tuple(map(fewer, self.blocks)), tuple(n.without(names) for n in self.noise)
        return replace(self, blocks=blocks, noise=noise, absent=self.absent | names)

    def named(self, values: Array) -> dict[str, float]:
        """Return by name the parameters in the array ``values`` that are not hidden."""
        return dict(zip(self.names[: self.visible], values.tolist(), strict=False))

    def vector(self, point: Mapping[str, float]) -> Array:
        """Return the parameters named in ``point`` as an array in the order of `names`."""
        return parameter_vector(self.names, point, self.origin)

    def __call__(self, point: Mapping[str, float]) -> float:
        return self.value(self.vector(point))

    def value(self, values: Array) -> float:
        """Return −2 log L at an array of all the parameters."""
        return self.derivatives(values, np.empty(0, dtype=np.int64), order=0)[0]

    def values(self, points: Sequence[Array]) -> Array:
        """Return `value` at each point, with the rows fetched from memory only once."""
        effective = [self.effective(point) for point in points]
        slots = np.full(len(self.names), -1)

        def piece(job: tuple[Block, slice]) -> list[float]:
            return [_summed(*job, point, slots, 0, 0)[0] for point in effective]

        sums = np.sum(jit.in_threads(piece, self._pieces(_CACHED)), axis=0)
        for each in self.external:
            sums = sums + np.array([each.value(point) for point in points])
        pulls = np.array(points) - self.auxiliary
        return 2 * (sums - self._at_truth) + np.sum(pulls @ self.precision * pulls, axis=1)

    def derivatives(
        self, values: Array, free: NDArray[np.int64], order: int = 2
    ) -> tuple[float, Array, Array]:
        """Return the value, and the gradient and Hessian in the parameters at indices ``free``."""
        sums = self._noisy_sums if self.noise else self._sums
        total, gradient, hessian = sums(np.ascontiguousarray(values, float), free, order)
        pull = values - self.auxiliary
        force = self.precision @ pull
        value = 2 * (total - self._at_truth) + pull @ force
        if not len(free):
            return float(value), gradient, hessian
        hessian += self.precision.take(free, 0).take(free, 1)
        return float(value), 2 * (gradient + force[free]), 2 * hessian

    def effective(self, values: Array) -> Array:
        """Return ``values`` as the kernels take them, with b_k + σ_k·η_k in place of each ξ_k."""
        scaled = values.copy()
        for noise in self.noise:
            scaled[noise.places] = noise.amplitudes(values)
        return scaled

    def _noisy_sums(
        self, values: Array, free: NDArray[np.int64], order: int
    ) -> tuple[float, Array, Array]:
        if order == 0:
            return self._sums(self.effective(values), free, order)
        # Every σ_k·η_k moves with the POIs, so the kernel differentiates in them all.
        slots = np.full(len(values), -1)
        slots[free] = np.arange(len(free))
        held = self.visible + (slots[self.visible :] < 0).nonzero()[0]
        slots[held] = len(free) + np.arange(len(held))
        effective, expanded = values.copy(), [noise.expansion(values) for noise in self.noise]
        for noise, (amplitudes, _) in zip(self.noise, expanded, strict=True):
            effective[noise.places] = amplitudes
        total, gradient, hessian = self._sums(effective, np.concatenate((free, held)), order)
        for noise, (_, expansion) in zip(self.noise, expanded, strict=True):
            noise.chain(expansion, slots, gradient, hessian)
        return total, gradient[: len(free)], hessian[: len(free), : len(free)]

    def _sums(
        self, values: Array, free: NDArray[np.int64], order: int
    ) -> tuple[float, Array, Array]:
        slots = np.full(len(values), -1)
        slots[free] = np.arange(len(free))

        def chunk(job: tuple[Block, slice]) -> tuple[float, Array, Array]:
            return _summed(*job, values, slots, len(free), order)

        mapped = map if self._has_few_rows else jit.in_threads
        parts = [*mapped(chunk, self._chunks)]
        parts += [each.derivatives(values, slots, len(free), order) for each in self.external]
        (total, gradient, hessian), *parts = parts
        for part in parts:
            total, gradient, hessian = total + part[0], gradient + part[1], hessian + part[2]
        return total, gradient, hessian

    def _pieces(self, size: int) -> list[tuple[Block, slice]]:
        return [(b, rows) for b in self.blocks for rows in jit.pieces(len(b.expected), size)]

    @cached_property
    def _chunks(self) -> list[tuple[Block, slice]]:
        return self._pieces(_CHUNK)

    @cached_property
    def _has_few_rows(self) -> bool:
        """On which threads cost more than they save."""
        return sum(len(block.expected) for block in self.blocks) <= _CHUNK

    @cached_property
    def _at_truth(self) -> float:
        if self.truth is None or np.array_equal(self.truth, self.origin):  # where every r is 1
            return 0.0
        return self._sums(self.effective(self.truth), np.empty(0, np.int64), 0)[0]

    @cached_property
    def sketch(self) -> Self:
        """The same landscape from a few hundred rows, for finding minima cheaply."""
        return self.condensed(SKETCH_ROWS)

    @cached_property
    def sampled(self) -> Self:
        """A condensed objective without its made-up rows: rougher, but as good everywhere."""
        if not any(block.made_up for block in self.blocks):
            return self
        parts = (block.part(slice(len(block.expected) - block.made_up)) for block in self.blocks)
        return replace(self, blocks=tuple(replace(p, columns=p.columns.copy()) for p in parts))

    def condensed(self, rows: int) -> Self:
        """Return this objective with about ``rows`` a channel, or itself if that is no gain."""
        found = [each.to(rows) for each in self._condensers]
        if all(own is each.blocks for own, each in zip(found, self._condensers, strict=True)):
            return self
        return replace(self, blocks=tuple(block for own in found for block in own))

    @cached_property
    def _condensers(self) -> list[Condenser]:
        # Away from the SM, Asimov rows are only sampled: each has its minimum at the truth.
        matched = self.truth is None or np.array_equal(self.truth, self.origin)
        channels: dict[Structure, list[Block]] = {}
        for block in self.blocks:
            channels.setdefault(block.structure, []).append(block)
        return [Condenser(own, matched) for own in channels.values()]


@dataclass(frozen=True, eq=False)
class ProfiledObjective(Objective):
    """An objective with hidden parameters, as a function of the others: its minimum over them."""

    whole: Objective | None = None

    @classmethod
    def of(cls, whole: Objective) -> Objective:
        """Return ``whole`` with its hidden parameters profiled, or itself if it has none."""
        if not whole.noise:
            return whole
        shown = slice(whole.visible)
        truth = None if whole.truth is None else whole.truth[shown]
        prior = whole.precision[shown, shown], whole.auxiliary[shown]
        names = whole.names[shown], whole.pois
        ranges = whole.base_points, whole.bounds
        shared = *names, whole.blocks, *prior, whole.label, truth, (), *ranges
        return cls(*shared, whole, external=whole.external)

    @cached_property
    def joint(self) -> Objective:
        """This objective with the hidden ξ_k as its last parameters, for minimisers."""
        assert self.whole
        return replace(self.whole, blocks=self.blocks, external=self.external)

    def values(self, points: Sequence[Array]) -> Array:
        """Return `value` at each point."""
        return np.array([self.value(point) for point in points])

    def derivatives(
        self, values: Array, free: NDArray[np.int64], order: int = 2
    ) -> tuple[float, Array, Array]:
        """Return the value, and the gradient and Hessian in the parameters at indices ``free``."""
        whole = self.joint
        hidden = np.arange(len(values), len(whole.names))
        value, point = _minimised(whole, np.append(values, whole.auxiliary[hidden]), hidden)
        if order == 0:
            return value, np.zeros(len(free)), np.zeros((len(free), len(free)))
        _, gradient, hessian = whole.derivatives(point, np.append(free, hidden))
        own, rest = slice(len(free)), slice(len(free), None)
        following = np.linalg.solve(hessian[rest, rest], hessian[rest, own])
        slope = gradient[own] - gradient[rest] @ following
        return value, slope, hessian[own, own] - hessian[own, rest] @ following


def _summed(
    block: Block, part: slice, values: Array, slots: NDArray[np.int64], free: int, order: int
) -> tuple[float, Array, Array]:
    form, gradient, hessian = block.structure, np.zeros(free), np.zeros((free, free))
    rows = kernels.read_only(block.columns), block.expected, block.counted
    weights = form.weight_column, form.bin_weights, form.slack
    model = part.start, part.stop, form.bounds, form.factors, form.rates, values, slots
    total = kernels.accumulate(*rows, *weights, *model, order, gradient, hessian)
    return total, gradient, hessian


def _minimised(whole: Objective, point: Array, hidden: NDArray[np.int64]) -> tuple[float, Array]:
    """Newton's method with halved steps, which suffices for terms that are linear in r."""
    value, gradient, hessian = whole.derivatives(point, hidden)
    for _ in range(_HIDDEN_STEPS if np.isfinite(hessian).all() else 0):
        curvatures, axes = np.linalg.eigh(hessian)
        step = np.zeros(len(point))
        step[hidden] = -axes @ (gradient @ axes / np.maximum(curvatures, 2.0))
        if (gain := float(-gradient @ step[hidden]) / 2) < 1e-7:
            return value - round(gain, 15), point + step  # so that q at the truth is exactly 0
        while not (found := whole.derivatives(point + step, hidden))[0] < value:
            if not 1e-9 <= np.abs(step := step / 2).max() < np.inf:  # which NaN is not
                return value, point
        point, (value, gradient, hessian) = point + step, found
    return value, point


def parameter_vector(names: Sequence[str], point: Mapping[str, float], origin: Array) -> Array:
    """Return ``point`` as an array in the order of ``names``, with ``origin`` for the rest."""
    if unknown := sorted(set(point) - set(names)):
        raise RefinableError(f"There is no parameter {unknown[0]}. There are: {', '.join(names)}.")
    values = np.array(
        [point.get(*pair) for pair in zip(names, origin, strict=True)], dtype=np.float64
    )
    if not np.isfinite(values).all():
        raise RefinableError(f"Parameters must be finite numbers, not {dict(point)}.")
    return values
