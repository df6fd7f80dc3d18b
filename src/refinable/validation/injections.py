"""The simulation's own variations, as the truths that closure injects."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from refinable.events.event_sets import EventSet
from refinable.validation.closure import Truth
from refinable.variations.simulated import Array, SimulatedProcess

Coefficients = Callable[[str, EventSet], Array]
"""From a process's name and some of its events to their SMEFT terms, in generator units."""


def nominal_truths(simulated: Mapping[str, SimulatedProcess]) -> dict[str, Truth]:
    """Return each process's nominal events."""
    return {
        name: Truth(p.events.x, p.weight, p.held_out(p.events), p.smeft, p.events.ids)
        for name, p in simulated.items()
    }


def varied_truths(
    simulated: Mapping[str, SimulatedProcess],
    groups: Mapping[str, tuple[Sequence[str], bool]],
    coefficients: Coefficients,
) -> Iterator[tuple[dict[str, float], dict[str, Truth], bool]]:
    """Yield the variations that `closure_tests` takes.

    ``groups`` gives each group's parameters, and whether its events have SMEFT terms too.
    """
    for group, (parameters, joint) in groups.items():
        affected = [process for process in simulated.values() if group in process.varied_files]
        # The base point nearest to one standard deviation up in every parameter.
        point = tuple(min(affected[0].points[group], key=lambda p: sum((nu - 1) ** 2 for nu in p)))
        varied = {}
        for process in affected:
            events, weight = process.variations(group)[point]
            smeft = _smeft(process, events, weight, coefficients) if joint else None
            varied[process.name] = Truth(
                events.x, weight, process.held_out(events), smeft, events.ids
            )
        yield dict(zip(parameters, point, strict=True)), varied, joint


def _smeft(
    process: SimulatedProcess, events: EventSet, weight: Array, coefficients: Coefficients
) -> Array | None:
    if process.smeft is None:
        return None
    if events is not process.events:
        return process.scale * coefficients(process.name, events)
    ratio = np.divide(weight, process.weight, out=np.ones(len(weight)), where=process.weight != 0)
    return process.smeft * ratio[:, None]
