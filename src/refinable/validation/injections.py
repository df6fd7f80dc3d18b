"""Inject the generator's own variations into the likelihood, and fit them back."""

from dataclasses import asdict
from typing import Any

import numpy as np

from refinable.events import EventSet, smeft_coefficients
from refinable.jobs import Task
from refinable.jobs.simulation import Array, SimulatedProcess
from refinable.model import Likelihood
from refinable.storage import read_json, write_json
from refinable.validation.closure import Injector, Truth, closure_tests, targets_from


def run(task: Task) -> None:
    params = task.params
    likelihood = Likelihood.load(task.inputs["likelihood"])
    simulated = {name: SimulatedProcess(name, task.inputs, params) for name in params["processes"]}

    def truth(process: SimulatedProcess, events: EventSet, weight: Array, joint: bool) -> Truth:
        smeft = process.smeft if joint else None
        if smeft is not None and events is process.events:
            ratio = np.divide(
                weight, process.weight, out=np.ones(len(weight)), where=process.weight != 0
            )
            smeft = smeft * ratio[:, None]
        elif smeft is not None:
            polynomial = params["polynomials"][process.name]
            skims = task.inputs["skims"][process.name]
            smeft = process.scale * smeft_coefficients(skims, events, **polynomial)
        return Truth(events.x, weight, process.held_out(events), smeft, events.ids)

    def variations() -> Any:
        for group, settings in params["groups"].items():
            # The base point nearest to one standard deviation up in every parameter.
            point = tuple(
                min(params["points"][group], key=lambda p: sum((nu - 1) ** 2 for nu in p))
            )
            varied = {
                name: truth(process, *process.variations(group)[point], settings["joint"])
                for name, process in simulated.items()
                if group in process.files["varied"]
            }
            named = dict(zip(settings["parameters"], point, strict=True))
            yield named, varied, settings["joint"]

    nominal = {
        name: truth(each, each.events, each.weight, True) for name, each in simulated.items()
    }
    injector = Injector(likelihood, nominal, params["luminosity"])
    targets = targets_from(read_json(task.inputs["intervals"], "intervals")["intervals"])
    tests = closure_tests(injector, targets, variations())
    write_json(task.output, "closure", {"tests": list(map(asdict, tests))})
