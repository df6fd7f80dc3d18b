"""Compute one group's weights, or the SMEFT polynomial, for the events of a nominal set."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable import events
from refinable.jobs import Task
from refinable.storage import write_arrays
from refinable.usercode import load_object

WEIGHTS_KIND = "weights"


def run(task: Task) -> None:
    selected = events.read_event_set(task.inputs["events"])
    values = compute(task.inputs["skims"], selected, task.params)
    write_arrays(task.output, WEIGHTS_KIND, {}, {"values": values})


def compute(
    skims: list[str], selected: events.EventSet, params: dict[str, Any]
) -> NDArray[np.float64]:
    if params["kind"] == "smeft":
        return events.smeft_coefficients(skims, selected, **params["polynomial"])
    points = params["points"]
    if "weights" in params:
        return events.generator_weights(skims, selected, params["weights"])
    if params["kind"] == "weights":
        return events.scale_weights(skims, selected, points)
    if params["kind"] == "function":
        named = [dict(zip(params["parameters"], point, strict=True)) for point in points]
        function = load_object(params["function"])
        return events.function_weights(skims, selected, function, named, params["options"])
    nus = [nu for (nu,) in points]
    shared = {"correction": params["correction"], "options": params["options"]}
    if params["kind"] == "btag":
        return events.btag_weights(skims, selected, nus, flavours=params["flavours"], **shared)
    return events.lepton_weights(skims, selected, nus, **shared)
