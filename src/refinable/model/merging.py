"""Assemble the likelihood from the surrogates, their columns and the simulation."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from refinable.errors import RefinableError, RefinableWarning
from refinable.events import read_event_set
from refinable.jobs import Task
from refinable.jobs.evaluate import COLUMNS_KIND
from refinable.jobs.simulation import Array, SimulatedProcess
from refinable.learn import load
from refinable.model import Nuisance, Process, Region, Simulation, build_likelihood
from refinable.storage import read_arrays

_SUSPICIOUS_RATE = 1.5


def run(task: Task) -> None:
    params = task.params
    simulated = [SimulatedProcess(name, task.inputs, params) for name in params["processes"]]
    features = simulated[0].events.features
    observed = read_event_set(task.inputs["observed"]) if task.inputs["observed"] else None
    for events in (*(each.events for each in simulated), observed):
        if events and events.features != features:
            raise RefinableError(
                f"The processor gave the features {features} for one sample and "
                f"{events.features} for another. Return the same ones, in the same order."
            )
    processes = [_process(each) for each in simulated]
    likelihood = build_likelihood(
        processes,
        {p.name: _simulation(each, p) for each, p in zip(simulated, processes, strict=True)},
        features=features,
        pois=params["pois"],
        nuisances=[Nuisance(**entry) for entry in params["nuisances"]],
        luminosity=params["luminosity"],
        regions=[Region(name, **entry) for name, entry in params["regions"].items()],
        overflow=params["overflow"],
    )
    if observed and (observed.weight != 1).any():
        raise RefinableError("data.observed has weights other than 1. Observed events have none.")
    likelihood.with_data(params["inject"], observed.x if observed else None).save(task.output)


def _process(simulated: SimulatedProcess) -> Process:
    rates: dict[str, float] = {}
    for parameter, uncertainty in simulated.settings["rates"]:
        rates[parameter] = rates.get(parameter, 0.0) + float(np.log1p(uncertainty))
    offsets = {}
    for group in simulated.settings["alternatives"]:
        # Its surrogate learned shapes alone, so that no cross section can retrain it.
        ((_, weight),) = simulated.variations(group).values()
        offsets[group] = float(np.log(weight.sum() / simulated.weight.sum()))
        if abs(offsets[group]) > np.log(_SUSPICIOUS_RATE):
            warnings.warn(
                f"the sample of {group} selects {np.exp(offsets[group]):.2f} times the cross "
                f"section of {simulated.name}. Check both samples' sum_of_weights.",
                RefinableWarning,
                stacklevel=1,
            )
        # Normalised on held-out events, where its training noise does not average out.
        held = simulated.held_out(simulated.events)
        shape = load(simulated.files["surrogates"][group]).ratio(simulated.events.x[held], 1.0)
        offsets[group] -= float(np.log(np.average(shape, weights=simulated.weight[held])))
    surrogates = simulated.files["surrogates"]
    return Process(simulated.name, surrogates, simulated.settings["ratio"], rates, offsets)


def _simulation(simulated: SimulatedProcess, process: Process) -> Simulation:
    x = simulated.events.x

    def variations(group: str) -> dict[tuple[float, ...], tuple[Array, Array]]:
        if group not in simulated.files["varied"]:  # a formula
            formula = process.surrogate(group)
            return {(nu,): (x, simulated.weight * formula.ratio(x, nu)) for nu in (-1.0, 1.0)}
        return {point: (s.x, weight) for point, (s, weight) in simulated.variations(group).items()}

    stored = simulated.files.get("columns")
    return Simulation(
        x=x,
        weight=simulated.weight,
        held_out=simulated.held_out(simulated.events),
        smeft=simulated.smeft,
        variations=variations,
        columns=(lambda owner, name: _columns(stored[name])[owner]) if stored else None,
    )


@lru_cache(maxsize=1)
def _columns(path: str) -> dict[str, Any]:
    return read_arrays(path, COLUMNS_KIND)[1]
