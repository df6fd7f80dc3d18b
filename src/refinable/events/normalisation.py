"""From generator weights to picobarns."""

import math
from typing import TYPE_CHECKING, Any

from refinable.errors import RefinableError
from refinable.records import Record

if TYPE_CHECKING:  # the plan imports this module, and must not load Arrow
    from refinable.events.event_sets import EventSet

CUTFLOW_COLUMNS = (
    "process",
    "step",
    "events",
    "sum_of_weights",
    "cross_section_pb",
    "expected_events",
)


class Normalisation(Record, frozen=True):
    """A sample's cross section in pb, before or after the selection."""

    cross_section: float | None = None
    fiducial_cross_section: float | None = None
    sum_of_weights: float | None = None
    """Before any cut, if the files were skimmed."""


def picobarns_per_weight(name: str, events: "EventSet", normalisation: Normalisation) -> float:
    """Return the factor from the generator weights of the sample ``name`` to pb."""
    if cross_section := normalisation.fiducial_cross_section:
        total = float(events.weight.sum())
    else:
        cross_section = normalisation.cross_section
        total = normalisation.sum_of_weights or events.sum_of_weights
        # A skim drops events, so it cannot hold much more than was generated.
        if events.sum_of_weights > 1.05 * total:
            raise RefinableError(
                f"{name}: sum_of_weights is {total:g}, but its files hold "
                f"{events.sum_of_weights:g}. Give the sum before any cut, over all the files."
            )
    if not (total > 0 and math.isfinite(total)):
        raise RefinableError(f"{name}: the weights sum to {total:g}. Add files with events.")
    assert cross_section, "the config is checked first"
    return cross_section / total


def cutflow_rows(
    name: str, events: "EventSet", normalisation: Normalisation, luminosity: float
) -> list[list[Any]]:
    """Return one row of `CUTFLOW_COLUMNS` for each cut; ``luminosity`` is in 1/fb."""
    scale = picobarns_per_weight(name, events, normalisation)
    return [
        [name, step, count, weight, weight * scale, weight * scale * 1000 * luminosity]
        for step, count, weight in events.cutflow
    ]
