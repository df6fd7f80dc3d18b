"""The simulation's own variations, as the truths that closure injects."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from refinable.events.event_sets import EventSet
from refinable.validation.chain.injector import Truth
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

    ``groups`` gives each group's parameters, and whether its events have SMEFT terms too. Where
    channels have names, those of processes and groups start with ``channel/``.
    """
    # Groups with the same parameters move together. A process can only follow one at a time.
    rounds: list[tuple[dict[str, float], dict[str, str]]] = []
    for key, (parameters, _) in groups.items():
        channel, _, group = key.rpartition("/")
        owners = {
            name: key
            for name, each in simulated.items()
            if group in each.varied_files and name.rpartition("/")[0] == channel
        }
        # The base point nearest to one standard deviation up in every parameter.
        listed = simulated[min(owners)].points[group]
        nearest = min(listed, key=lambda point: sum((nu - 1) ** 2 for nu in point))
        point = dict(zip(parameters, nearest, strict=True))
        shared = (known for at, known in rounds if at == point and not set(known) & set(owners))
        if (together := next(shared, None)) is None:
            rounds.append((point, owners))
        else:
            together |= owners
    for point, owners in rounds:
        joint = all(groups[key][1] for key in owners.values())
        varied = {}
        for name, key in owners.items():
            process, group = simulated[name], key.rpartition("/")[2]
            events, weight = process.variations(group)[tuple(point[p] for p in groups[key][0])]
            smeft = _smeft(name, process, events, weight, coefficients) if joint else None
            held_out = process.held_out(events)
            varied[name] = Truth(events.x, weight, held_out, smeft, events.ids, group)
        yield point, varied, joint


def _smeft(
    name: str,
    process: SimulatedProcess,
    events: EventSet,
    weight: Array,
    coefficients: Coefficients,
) -> Array | None:
    if process.smeft is None:
        return None
    if events is not process.events:
        return process.scale * coefficients(name, events)
    ratio = np.divide(weight, process.weight, out=np.ones(len(weight)), where=process.weight != 0)
    return process.smeft * ratio[:, None]
