"""From generator weights to picobarns."""

import math
from typing import TYPE_CHECKING, Any

from refinable.errors import RefinableError
from refinable.inputs.messages import listing, warn
from refinable.records import Record

if TYPE_CHECKING:  # the plan imports this module, and must not load Arrow
    from refinable.events.event_sets import EventSet

_LIKE_ANOTHER_UNIT = 500
_NOISY_SUM = 0.05
_ABSOLUTE = "Give `cross_section` and `sum_of_weights` of the weights' absolute values."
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
    signed: bool = False
    """Whether it is one SMEFT term, whose weights may have a negative sum."""
    per_weight: float | None = None
    """The pb of a unit of weight, for a sideband, whose weights are expected events."""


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
    is_compared = normalisation.sum_of_weights and not normalisation.signed
    if is_compared and events.sum_of_weights > 1.05 * total:
        raise RefinableError(
            f"{name}: sum_of_weights is {total:g}, but its files hold "
            f"{events.sum_of_weights:g}. Give the sum before any cut, over all the files."
        )
    return _usable(name, total, normalisation)


def warn_of_uncounted(name: str, events: "EventSet", normalisation: Normalisation) -> None:
    """Warn if the sample ``name`` is normalised by counts that only some of its files have."""
    is_given = any(
        (
            normalisation.sum_of_weights,
            normalisation.fiducial_cross_section,
            normalisation.per_weight,
        )
    )
    if events.uncounted and not is_given:
        warn(
            f"{name}: some files state that they were skimmed, and these state nothing and count "
            f"as whole: {listing(events.uncounted)}. If they were skimmed too, the yield is too "
            "large. Give the sum over all files before any skim as `sum_of_weights`."
        )


def picobarns_per_weight(name: str, events: "EventSet", normalisation: Normalisation) -> float:
    """Return the factor from the generator weights of the sample ``name`` to pb."""
    if normalisation.per_weight:
        return normalisation.per_weight
    if normalisation.fiducial_cross_section:
        selected = _usable(name, float(events.weight.sum()), normalisation)
        return normalisation.fiducial_cross_section / selected
    assert normalisation.cross_section, "the config is checked first"
    return normalisation.cross_section / generated_weight(name, events, normalisation)


def compare_cross_sections(name: str, events: "EventSet", normalisation: Normalisation) -> None:
    """Warn if the config's cross section is so far from the file's that its unit may be wrong."""
    compare_with_stated(name, normalisation.cross_section, events.stated_cross_section)


def compare_with_stated(name: str, given: float | None, stated: float | None) -> None:
    """Warn if a cross section in the config is that far from the one that its files state."""
    if given and stated and max(abs(given / stated), abs(stated / given)) > _LIKE_ANOTHER_UNIT:
        warn(
            f"{name}: cross_section is {given:g} pb, and its files state {stated:g} pb. Unless a "
            "filter or a branching ratio explains that, check the unit: 1 pb is 1000 fb."
        )


def warn_of_cancelling_weights(name: str, events: "EventSet", normalisation: Normalisation) -> None:
    """Warn if the weights of a SMEFT term have a sum that is too noisy, or of the wrong sign."""
    if not (normalisation.signed and (events.weight < 0).any()) or normalisation.sum_of_weights:
        return
    count, total = events.cutflow[0].events, events.sum_of_weights
    if normalisation.fiducial_cross_section:
        count, total = len(events.weight), float(events.weight.sum())
    # The selected events stand for all. Equal weights have an exact sum.
    variance = count * float((events.weight**2).mean()) - total**2 / count
    if not events.generated and variance > (_NOISY_SUM * total) ** 2:
        warn(
            f"{name}: its weights cancel, so that their sum is known to "
            f"{variance**0.5 / abs(total or math.nan):.0%}. Unless the cross section is that of "
            "these very events, the whole term is as uncertain, and the limits do not know it. "
            f"{_ABSOLUTE}"
        )
    elif picobarns_per_weight(name, events, normalisation) < 0:
        warn(
            f"{name}: its cross section and the sum of its weights have opposite signs, so every "
            "weight is turned round. Give the cross section with the sign that the generator gave."
        )


def _usable(name: str, total: float, normalisation: Normalisation) -> float:
    if normalisation.signed and total == 0:
        raise RefinableError(f"{name}: the weights sum to 0. {_ABSOLUTE}")
    if not ((total > 0 or normalisation.signed) and math.isfinite(total)):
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
