"""From the workflow's stored events and surrogates to the arguments of `build_likelihood`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.errors import RefinableError, RefinableWarning
from refinable.events.event_sets import EventSet
from refinable.model.channel import Process
from refinable.model.columns import read_columns
from refinable.model.simulation import Simulation, Varied
from refinable.variations.simulated import Array, SimulatedProcess

_SUSPICIOUS_RATE = 1.5


def common_features(simulated: Sequence[EventSet], observed: EventSet | None) -> list[str]:
    """Return the names of the features, which all the event sets must share."""
    features = simulated[0].features
    for events in (*simulated, observed):
        if events and events.features != features:
            raise RefinableError(
                f"The processor gave the features {features} for one sample and "
                f"{events.features} for another. Return the same ones, in the same order."
            )
    return features


def observed_features(observed: EventSet | None) -> Array | None:
    """Return the observed events' features, or None if there is no such set."""
    if observed and (observed.weight != 1).any():
        raise RefinableError("data.observed has weights other than 1. Observed events have none.")
    return observed.x if observed else None


def warn_of_overlap(simulated: Mapping[str, SimulatedProcess], observed: EventSet | None) -> None:
    """Warn if a sideband has events that the analysis selects too."""
    sets = {name: own.events for name, own in simulated.items()}
    sets |= {"the observed data": observed} if observed else {}
    for name in (name for name, own in simulated.items() if own.normalisation.per_weight):
        for other, events in sets.items():
            is_sideband = other in simulated and simulated[other].normalisation.per_weight
            if not is_sideband and (count := np.isin(events.ids, sets[name].ids).sum()):
                warnings.warn(
                    f"{count} of the {len(events.ids)} selected events of {other} are also in the "
                    f"sideband of {name}, and the likelihood takes the two to be independent. "
                    "Check that `sideband.processor_options` selects other events.",
                    RefinableWarning,
                    stacklevel=1,
                )


def process_of(
    simulated: SimulatedProcess,
    surrogates: Mapping[str, object],
    against: Sequence[str],
    uncertainties: Sequence[tuple[str, float]],
    signal_strength: str | None,
    symmetrised: Sequence[str] = (),
) -> Process:
    """Return a process's model, from its surrogates or their paths and its rate uncertainties."""
    rates: dict[str, float] = {}
    for parameter, uncertainty in uncertainties:
        rates[parameter] = rates.get(parameter, 0.0) + float(np.log1p(uncertainty))
    for group in simulated.alternatives:
        varied = simulated.variations(group).values()
        factors = (weight.sum() / simulated.weight.sum() for _, weight in varied)
        factor = max(factors, key=lambda each: abs(np.log(max(each, 1e-300))))
        if not 1 / _SUSPICIOUS_RATE < factor < _SUSPICIOUS_RATE:
            warnings.warn(
                f"the sample of {group} selects {factor:.2f} times the cross section of "
                f"{simulated.name}. Check both samples' sum_of_weights.",
                RefinableWarning,
                stacklevel=1,
            )
    return Process(simulated.name, surrogates, against, rates, {}, signal_strength, symmetrised)


def simulation_of(
    simulated: SimulatedProcess,
    process: Process,
    columns: Mapping[str, str] | None,
    reuse: float,
    unstored: Mapping[str, Mapping[str, Any]],
) -> Simulation:
    """Return a process's events, with the stored predictions at the paths in ``columns``.

    ``unstored`` has, by process and name, the surrogates whose predictions are not among those.
    """
    x, held_out = simulated.events.x, simulated.held_out(simulated.events)

    def predicted(owner: str, name: str) -> Array:
        if name in unstored[owner]:
            return unstored[owner][name].predict(x[held_out])
        assert columns
        return read_columns(columns[name])[owner]

    def variations(group: str) -> dict[tuple[float, ...], Varied]:
        if group not in simulated.varied_files:  # a formula
            formula = process.surrogate(group)
            return {(nu,): Varied(x, simulated.weight * formula.ratio(x, nu)) for nu in (-1.0, 1.0)}
        return {
            point: Varied(events.x, weight, events.ids, simulated.held_out(events))
            for point, (events, weight) in simulated.variations(group).items()
        }

    def describe(position: int) -> str:
        events = simulated.events
        return f"entry {events.entries[position]} of {events.origin_of(position).key}"

    return Simulation(
        x=x,
        weight=simulated.weight,
        held_out=held_out,
        smeft=simulated.smeft,
        variations=variations,
        columns=predicted if columns else None,
        ids=simulated.events.ids,
        describe=describe,
        reuse=reuse,
        base_points=simulated.points,
        is_subtracted=simulated.is_subtracted,
    )
