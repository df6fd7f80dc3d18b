"""Run the processor over a sample's skims, with or without a calibration shift."""

import inspect
from functools import partial
from typing import Any

from refinable.errors import RefinableError
from refinable.events import JetShift, derive
from refinable.jobs import Task
from refinable.usercode import load_object


def run(task: Task) -> None:
    params = task.params
    shift = make_shift(params["shift"]) if "shift" in params else None
    processor = make_processor(params["processor"])
    derive(task.inputs["skims"], task.output, processor, shift=shift, smeft=params["smeft"])


def make_processor(settings: dict[str, Any]) -> Any:
    processor = load_object(settings["class"])
    try:
        inspect.signature(processor).bind(**settings["options"])
    except TypeError as error:
        raise RefinableError(
            f"processor_options do not fit {settings['class']}: {error}. "
            f"It takes: {', '.join(inspect.signature(processor).parameters) or 'no options'}."
        ) from None
    return processor(**settings["options"])


def make_shift(settings: dict[str, Any]) -> Any:
    if "function" in settings:
        return partial(
            load_object(settings["function"]), **settings["point"], **settings["options"]
        )
    (nu,) = settings["point"].values()
    return JetShift(
        nu, settings.get("uncertainty"), settings.get("correction"), settings["options"]
    )
