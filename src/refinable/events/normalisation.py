"""From generator weights to picobarns."""

import math

from refinable.errors import RefinableError
from refinable.events import EventSet


def picobarns_per_weight(name: str, events: EventSet, settings: dict[str, float]) -> float:
    """``settings`` holds the sample's cross section, and its sum of weights if it was skimmed."""
    if "fiducial_cross_section" in settings:
        cross_section, total = settings["fiducial_cross_section"], float(events.weight.sum())
    else:
        cross_section = settings["cross_section"]
        total = settings.get("sum_of_weights", events.sum_of_weights)
        # A skim drops events, so it cannot hold much more than was generated.
        if events.sum_of_weights > 1.05 * total:
            raise RefinableError(
                f"{name}: sum_of_weights is {total:g}, but its files hold "
                f"{events.sum_of_weights:g}. Give the sum before any cut, over all the files."
            )
    if not (total > 0 and math.isfinite(total)):
        raise RefinableError(f"{name}: the weights sum to {total:g}. Add files with events.")
    return cross_section / total
