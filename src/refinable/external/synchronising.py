"""The steps from the unbinned intervals to those that Combine and pyhf find from the exports."""

import tempfile
import warnings
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from refinable.errors import RefinableError, RefinableWarning
from refinable.external.datacard_export import names_in_card, write_datacard
from refinable.external.datacards import read_datacard
from refinable.external.templates import (
    LEVELS,
    Export,
    export_of,
    own_intervals,
    plain_barlow_beeston,
)
from refinable.external.workspace_export import workspace_of
from refinable.inference.intervals import Interval
from refinable.model import Likelihood

Column = dict[str, dict[int, Interval]]
"""By POI and level."""
_PLAIN = "plain Barlow–Beeston"


def synchronisation(unbinned: Likelihood, learned: Likelihood) -> dict[str, Any]:
    """Return the content of synchronisation.json: a column of intervals for each step."""
    notes = ["The imported models are in no column."] * bool(unbinned.external)
    unbinned, learned = unbinned.without_external(), learned.without_external()
    with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # none is quoted
        columns = {"unbinned": _column(unbinned), "learned bins": _column(learned)}
        try:
            export = export_of(learned)
            columns[_PLAIN] = export.intervals
            columns["the datacard, read back"] = _from_the_card(export)
            columns["pyhf's own fit"] = _from_pyhf(export)
        except RefinableError as error:
            notes.append(f"A column is missing: {error}")
        if _PLAIN not in columns:  # the export was refused
            columns[_PLAIN] = _column(plain_barlow_beeston(learned))
    rows = [
        {"poi": poi, "level": n, "intervals": [asdict(own[poi][n]) for own in columns.values()]}
        for poi in unbinned.pois
        for n in LEVELS
    ]
    bins = sum(len(channel.expected) for channel in learned.channels)
    about = {"data": unbinned.data.label, "bins": bins, "notes": notes}
    return about | {"columns": list(columns), "rows": rows}


def _column(likelihood: Likelihood) -> Column:
    return {poi: own_intervals(likelihood, poi)[0] for poi in likelihood.pois}


def _from_the_card(export: Export) -> Column:
    with tempfile.TemporaryDirectory(prefix="refinable-card-") as scratch:
        write_datacard(export, Path(scratch))
        model = read_datacard(Path(scratch, "datacard.txt"))
    names = names_in_card(export)
    model = model.with_bounds({names[poi]: own for poi, own in export.likelihood.bounds.items()})
    return {poi: own_intervals(model, name)[0] for poi, name in names.items()}


def _from_pyhf(export: Export) -> Column:
    if not find_spec("pyhf"):
        raise RefinableError("pyhf is not installed.")
    import pyhf

    from refinable.external.pyhf_fit import intervals

    workspace, found = pyhf.Workspace(workspace_of(export)), Column()
    for poi in export.likelihood.pois:
        try:
            own = intervals(workspace, poi)
        except pyhf.exceptions.FailedMinimization:
            raise RefinableError(f"pyhf's minimiser failed for {poi}.") from None
        low, high = export.likelihood.bounds.get(poi, [None, None])
        found[poi] = {
            level: Interval(low if down is None else down, high if up is None else up)
            for level, (down, up) in own.items()
        }
    return found
