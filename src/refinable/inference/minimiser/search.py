"""The search for all the low minima of a likelihood, which goes on while it finds new ones."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from refinable.errors import RefinableWarning
from refinable.inference.minimiser.minimisers import Array, Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Objective
from refinable.seeds import seed_from

_FIRST_STARTS = 48
_MOST_STARTS = 3000
_MOST_MINIMA = 400
_PATIENCE = 4  # times the starts that it took to find the latest
_LOW = 30.0
"""A minimum under this height is news. While such ones turn up, a lower one may be next."""
_HOPPING_SHARE = 0.5
_SAME_HEIGHT = 0.5
_FLAT = 1e-4
_FAR_BEYOND = 2.5


def global_minima(
    profiler: Profiler, warm: Sequence[Array] = (), within: float = 0.0
) -> list[Minimum]:
    """Return the lowest minimum over all free parameters, then the others ``within`` this of it."""
    truth = profiler.objective.truth
    at_truth = None if truth is None else profiler.descend(profiler.centre, {}, tolerance=1e-7)
    if at_truth and at_truth.converged and at_truth.value < 1e-6 and not within:
        return [at_truth]  # Asimov data has no lower minimum
    found, ended = search(profiler, warm, within)
    best = profiler.descend(found[0].values, {}, tolerance=1e-7)
    found[0] = best if best.converged or not found[0].converged else found[0]
    # Rounding must not trade the truth for a mirror image.
    if at_truth and at_truth.converged and at_truth.value < found[0].value + 1e-3:
        found.insert(0, at_truth)
    if not ended:
        warnings.warn(
            "The search for minima kept finding new ones, so values may be excluded that are not. "
            "Fit fewer POIs at once, or add bins or features that tell them apart.",
            RefinableWarning,
            stacklevel=2,
        )
        found[0] = replace(found[0], converged=False)
    _warn_beyond_base_points(profiler.objective, found[0])
    for rows in (each.rows for each in profiler.objective.external):
        if label := rows.negative_at(found[0].values):
            warnings.warn(
                f"The fit expects fewer than no events in `{label}` of {rows.model.name}, which "
                "has no data. Its own tool allows that too. Give the POI `bounds` to forbid it.",
                RefinableWarning,
                stacklevel=2,
            )
    return found


def _warn_beyond_base_points(data: Objective, best: Minimum) -> None:
    fitted = data.named(best.values)
    for name, farthest in data.base_points.items() if data.truth is None else ():
        if abs(fitted[name]) > _FAR_BEYOND * max(farthest, 1.0):
            warnings.warn(
                f"The fit pulls {name} far beyond its base points, which end at {farthest:g}, so "
                "its effect is extrapolated. Add base points there, or look for what it absorbs.",
                RefinableWarning,
                stacklevel=3,
            )


def search(profiler: Profiler, warm: Sequence[Array], within: float) -> tuple[list[Minimum], bool]:
    """Return the lowest minimum, then those ``within`` this of it, and whether the search ended.

    It starts from afar and from beside the minima that it knows. It ends when the last three
    quarters of its starts found nothing new, and otherwise gives up after a few thousand.
    """
    found = list({id(each): each for each in profiler.explored({}, warm, 0)}.values())
    rng, curved = np.random.default_rng(seed_from("hops")), profiler.curved({})
    starts, latest, number = profiler.endless_starts({}), 0, 0
    for number, start in enumerate(islice(starts, _MOST_STARTS)):
        if number >= max(_FIRST_STARTS, _PATIENCE * latest) or len(found) > _MOST_MINIMA:
            break
        if number >= _FIRST_STARTS and rng.random() < _HOPPING_SHARE:
            near = found[rng.integers(len(found))].values.copy()
            near[curved] += rng.random() * (start - profiler.centre)[curved] / 2.5
            start = near
        minimum = profiler.explore_afresh(start, {})
        if any(minimum is each for each in found):
            continue
        if minimum.value < min(m.value for m in found) + _LOW + within:
            alike = [m for m in found if abs(m.value - minimum.value) < _SAME_HEIGHT]
            if all(profiler.separated(minimum, other) for other in alike):
                if not (alike and _in_a_valley(profiler, minimum)):
                    latest = number
                found.append(minimum)
    ended = number >= _PATIENCE * latest / 2 and len(found) <= _MOST_MINIMA
    return profiler.polished(found, {}, within), ended


def _in_a_valley(profiler: Profiler, minimum: Minimum) -> bool:
    """A level valley, such as the ring that one bin allows two POIs, has endless minima."""
    free = profiler.free()
    hessian = profiler.shortcuts.sketch.derivatives(minimum.values, free)[2]
    curvatures = np.linalg.eigvalsh(hessian * np.outer(*[profiler.scales.width[free]] * 2))
    return bool(curvatures[0] < _FLAT * curvatures[-1])
