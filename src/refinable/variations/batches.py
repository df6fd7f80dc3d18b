"""The weight columns of a sample's batches of files, and those of its whole event set from them."""

from collections.abc import Sequence

import numpy as np

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.storage import PathLike, read_arrays, write_arrays
from refinable.variations.weights import Array

_KIND = "weights_batch"


def write_batch(path: PathLike, events: EventSet | None, values: Array) -> None:
    """Store the columns of a batch's ``events``."""
    arrays = {"values": values, "nominal": events.weight if events else np.empty(0)}
    origins = events.origins if events else []
    write_arrays(path, _KIND, {"origins": origins}, arrays)


def joined_weights(batches: Sequence[PathLike], events: EventSet) -> Array:
    """Return the columns of ``events``, which were joined from the sets of these ``batches``."""
    ends = np.cumsum([0, *(origin.events for origin in events.origins)]).tolist()
    places = {tuple(o): slice(*ends[n : n + 2]) for n, o in enumerate(events.origins)}
    result = None
    for path in batches:
        about, arrays = read_arrays(path, _KIND)
        start = 0
        for origin in about["origins"]:
            own, place = slice(start, start := start + origin[2]), places.pop(tuple(origin), None)
            if place is None:
                raise RefinableError(f"{path} is of other events than {events.path}. Delete it.")
            if result is None:
                result = np.empty((len(events.weight), arrays["values"].shape[1]))
            # The sample's share, if the process has several.
            sizes = [np.abs(each).sum() for each in (events.weight[place], arrays["nominal"][own])]
            scale = sizes[0] / sizes[1] if sizes[1] else 1.0
            if events.weight[place] @ arrays["nominal"][own] < 0:  # it is subtracted
                scale = -scale
            result[place] = scale * arrays["values"][own]
    if places or result is None:
        raise RefinableError(f"{events.path} has events of none of the batches. Delete it.")
    return result
