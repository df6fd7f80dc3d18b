"""From generator weights to picobarns."""

import math
from typing import TYPE_CHECKING, Any

from refinable.errors import RefinableError
from refinable.inputs.messages import listing, warn
from refinable.records import Record

if TYPE_CHECKING:  # the plan imports this module, and must not load Arrow
    from refinable.events.event_sets import EventSet

_LIKE_ANOTHER_UNIT = 500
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
    total = normalisation.sum_of_weights or events.generated or events.sum_of_weights
    if math.isnan(total):
        raise RefinableError(
            f"{name}: the files show that they were skimmed, but do not give the sum of the "
            "nominal weights before that: they count another weight, or several files may "
            "repeat one count. Give it as `sum_of_weights`, or give `fiducial_cross_section`."
        )
    # A skim drops events, so it cannot hold much more than was generated.
    if normalisation.sum_of_weights and events.sum_of_weights > 1.05 * total:
        raise RefinableError(
            f"{name}: sum_of_weights is {total:g}, but its files hold "
            f"{events.sum_of_weights:g}. Give the sum before any cut, over all the files."
        )
    return _positive(name, total)


def warn_of_uncounted(name: str, events: "EventSet", normalisation: Normalisation) -> None:
    """Warn if the sample ``name`` is normalised by counts that only some of its files have."""
    is_given = normalisation.sum_of_weights or normalisation.fiducial_cross_section
    if events.uncounted and not is_given:
        warn(
            f"{name}: some files state that they were skimmed, and these state nothing and count "
            f"as whole: {listing(events.uncounted)}. If they were skimmed too, the yield is too "
            "large. Give the sum over all files before any skim as `sum_of_weights`."
        )


def picobarns_per_weight(name: str, events: "EventSet", normalisation: Normalisation) -> float:
    """Return the factor from the generator weights of the sample ``name`` to pb."""
    if normalisation.fiducial_cross_section:
        return normalisation.fiducial_cross_section / _positive(name, float(events.weight.sum()))
    assert normalisation.cross_section, "the config is checked first"
    return normalisation.cross_section / generated_weight(name, events, normalisation)


def compare_cross_sections(name: str, events: "EventSet", normalisation: Normalisation) -> None:
    """Warn if the config's cross section is so far from the file's that its unit may be wrong."""
    compare_with_stated(name, normalisation.cross_section, events.stated_cross_section)


def compare_with_stated(name: str, given: float | None, stated: float | None) -> None:
    """Warn if a cross section in the config is that far from the one that its files state."""
    if given and stated and max(given / stated, stated / given) > _LIKE_ANOTHER_UNIT:
        warn(
            f"{name}: cross_section is {given:g} pb, and its files state {stated:g} pb. Unless a "
            "filter or a branching ratio explains that, check the unit: 1 pb is 1000 fb."
        )


def _positive(name: str, total: float) -> float:
    if not (total > 0 and math.isfinite(total)):
        raise RefinableError(f"{name}: the weights sum to {total:g}. Add files with events.")
    return total


def cutflow_rows(
    name: str, events: "EventSet", normalisation: Normalisation, luminosity: float
) -> list[list[Any]]:
    """Return one row of `CUTFLOW_COLUMNS` for each cut; ``luminosity`` is in 1/fb."""
    warn_of_uncounted(name, events, normalisation)
    scale = picobarns_per_weight(name, events, normalisation)
    return [
        [name, step, count, weight, weight * scale, weight * scale * 1000 * luminosity]
        for step, count, weight in events.cutflow
    ]
