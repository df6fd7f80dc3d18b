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
    relative_cross_section: float | None = None
    """Of an alternative sample, before the selection: its share of the process's."""


def generated_weight(name: str, events: "EventSet", normalisation: Normalisation) -> float:
    """Return the sum of the generator weights of the sample ``name``, before any cut or skim."""
    total = normalisation.sum_of_weights or events.sum_of_weights
    # A skim drops events, so it cannot hold much more than was generated.
    if events.sum_of_weights > 1.05 * total:
        raise RefinableError(
            f"{name}: sum_of_weights is {total:g}, but its files hold "
            f"{events.sum_of_weights:g}. Give the sum before any cut, over all the files."
        )
    return _positive(name, total)


def picobarns_per_weight(name: str, events: "EventSet", normalisation: Normalisation) -> float:
    """Return the factor from the generator weights of the sample ``name`` to pb."""
    if normalisation.fiducial_cross_section:
        return normalisation.fiducial_cross_section / _positive(name, float(events.weight.sum()))
    assert normalisation.cross_section, "the config is checked first"
    return normalisation.cross_section / generated_weight(name, events, normalisation)


def _positive(name: str, total: float) -> float:
    if not (total > 0 and math.isfinite(total)):
        raise RefinableError(f"{name}: the weights sum to {total:g}. Add files with events.")
    return total


def cutflow_rows(
    name: str, events: "EventSet", normalisation: Normalisation, luminosity: float
) -> list[list[Any]]:
    """Return one row of `CUTFLOW_COLUMNS` for each cut; ``luminosity`` is in 1/fb."""
    scale = picobarns_per_weight(name, events, normalisation)
    return [
        [name, step, count, weight, weight * scale, weight * scale * 1000 * luminosity]
        for step, count, weight in events.cutflow
    ]
