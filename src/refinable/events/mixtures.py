"""One event set from several samples, each of which has its own cross section."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from refinable.errors import RefinableError
from refinable.events.event_sets import (
    EVENT_SET_KIND,
    FACTOR_COLUMN,
    CutStep,
    EventSet,
    read_event_set,
    varied_column,
)
from refinable.events.normalisation import (
    Normalisation,
    generated_weight,
    picobarns_per_weight,
    warn_of_uncounted,
)
from refinable.inputs.identity import refuse_repeats
from refinable.inputs.parquet import read_table, to_numpy, write_table
from refinable.storage import PathLike

_SHARED = {"features": "features", "variations": "variations of its weights", "objects": "objects"}


class Part(NamedTuple):
    events: PathLike
    nominal: PathLike
    """The same sample without a shift, whose selected events a fiducial cross section is of."""
    normalisation: Normalisation


def mix(parts: Mapping[str, Part], target: PathLike) -> None:
    """Write the event sets of a process's samples as one, weighted by their cross sections.

    The result is normalised as one sample that has the sum of these cross sections.
    """
    sets = {name: _without_values(part.events) for name, part in parts.items()}
    _require_alike(sets)
    _require_disjoint(sets)
    scales, generated = {}, 0.0
    for name, part in parts.items():
        is_shifted = part.nominal != part.events
        nominal = _without_values(part.nominal) if is_shifted else sets[name]
        warn_of_uncounted(f"samples.{name}", nominal, part.normalisation)
        scales[name] = picobarns_per_weight(f"samples.{name}", nominal, part.normalisation)
        if part.normalisation.fiducial_cross_section:
            generated += scales[name] * (nominal.generated or nominal.sum_of_weights)
        else:
            generated += scales[name] * generated_weight(name, nominal, part.normalisation)
    # Weights near 1, whatever the unit of the cross sections.
    stored = sum(abs(scales[name]) * events.sum_of_weights for name, events in sets.items())
    unit = sum(events.cutflow[0].events for events in sets.values()) / stored
    _write(sets, {n: unit * s for n, s in scales.items()}, target, generated=unit * generated)


def subtract(parts: Mapping[str, Part], target: PathLike) -> None:
    """Write a sideband's data, and then the simulation with negative weights, as one event set.

    Its weights are expected events. It has the data's cuts, and the variations of every sample.
    """
    sets = {name: _without_values(part.events) for name, part in parts.items()}
    steps = [step.step for step in next(iter(sets.values())).cutflow]
    variations = sorted({name for events in sets.values() for name in events.variations})
    scales = {}
    for name, part in parts.items():
        warn_of_uncounted(f"samples.{name}", sets[name], part.normalisation)
        scales[name] = picobarns_per_weight(f"samples.{name}", sets[name], part.normalisation)
        cutflow = _at_steps(sets[name].cutflow, steps)
        sets[name] = replace(sets[name], cutflow=cutflow, variations=variations)
    _require_alike(sets)
    _require_disjoint(sets)
    data, *others = (scales[name] * events.weight.sum() for name, events in sets.items())
    if any(len(events.ids) for events in sets.values()) and not data + sum(others) > 0:
        raise RefinableError(
            f"The sideband's data give {data:.4g} events, and {-sum(others):.4g} are subtracted. "
            "Check the fake factors, the sideband's selection and `subtract`."
        )
    _write(sets, scales, target)


def _at_steps(cutflow: Sequence[CutStep], steps: Sequence[str]) -> list[CutStep]:
    """A cut that a sample lacks, such as the luminosity mask, takes nothing from it."""
    known, found = {each.step: each for each in cutflow}, [cutflow[0]]
    for step in steps[1:]:
        found.append(known.get(step, found[-1])._replace(step=step))
    return [*found[:-1], cutflow[-1]._replace(step=steps[-1])]


def _write(
    sets: Mapping[str, EventSet], scales: Mapping[str, float], target: PathLike, **more: float
) -> None:
    """Where a sample lacks a variation, that leaves its weights as they are."""
    scaled = ["weight", FACTOR_COLUMN, *map(varied_column, next(iter(sets.values())).variations)]
    shared = _shared_columns(sets)
    with write_table(target, EVENT_SET_KIND) as table:
        for name, events in sets.items():
            with read_table(events.path, EVENT_SET_KIND) as (file, _):
                sources = {c: c if c in file.schema_arrow.names else "weight" for c in scaled}
                read = list(dict.fromkeys([*shared, *sources.values()]))
                for group in range(file.num_row_groups):
                    block = file.read_row_group(group, read, use_threads=False)
                    columns = {column: block[column] for column in shared}
                    table.write(
                        columns | {c: scales[name] * to_numpy(block[s]) for c, s in sources.items()}
                    )
        table.metadata = _description(sets, scales) | more


def _without_values(path: PathLike) -> EventSet:
    with read_table(path, EVENT_SET_KIND) as (_, metadata):
        return replace(read_event_set(path, with_features=False), features=metadata["features"])


def _description(sets: Mapping[str, EventSet], scales: Mapping[str, float]) -> dict[str, Any]:
    first = next(iter(sets.values()))
    cutflow = [
        (
            step.step,
            sum(events.cutflow[index].events for events in sets.values()),
            sum(scales[name] * e.cutflow[index].sum_of_weights for name, e in sets.items()),
        )
        for index, step in enumerate(first.cutflow)
    ]
    return {key: getattr(first, key) for key in _SHARED} | {
        "cutflow": cutflow,
        "origins": [origin for events in sets.values() for origin in events.origins],
        "samples": {name: events.stated_cross_section for name, events in sets.items()},
        "metadata": {key: told for each in sets.values() for key, told in each.metadata.items()},
        "has_factor": True,
        "format_version": 3,
    }


def _shared_columns(sets: Mapping[str, EventSet]) -> list[str]:
    names = []
    for events in sets.values():
        with read_table(events.path, EVENT_SET_KIND) as (file, _):
            names.append(file.schema_arrow.names)
    shared = set(names[0]).intersection(*names)
    return [name for name in names[0] if name in shared]


def _require_alike(sets: Mapping[str, EventSet]) -> None:
    def names(events: EventSet) -> dict[str, list[str]]:
        found = {words: getattr(events, key) for key, words in _SHARED.items()}
        return found | {"cuts": [step.step for step in events.cutflow]}

    (first, expected), *others = ((name, names(events)) for name, events in sets.items())
    for name, found in others:
        for what in (what for what in expected if found[what] != expected[what]):
            raise RefinableError(
                f"The processor gave the {what} {expected[what]} for the sample {first}, and "
                f"{found[what]} for {name}. Return the same ones for every sample of a process."
            )


def _require_disjoint(sets: Mapping[str, EventSet]) -> None:
    refuse_repeats(
        (f"a file of samples.{name}", origin.digest)
        for name, events in sets.items()
        for origin in events.origins
    )
    ids = np.sort(np.concatenate([events.ids for events in sets.values()]))
    if repeated := np.count_nonzero(ids[1:] == ids[:-1]):
        raise RefinableError(
            f"{repeated} events are in two of the samples {', '.join(sets)}. Correct their `rows`."
        )
