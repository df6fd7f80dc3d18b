"""From input files to event sets and their weight columns."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from refinable.events.btag import btag_weights as btag_weights
    from refinable.events.calibration import JetShift as JetShift
    from refinable.events.computed import function_weights as function_weights
    from refinable.events.computed import lepton_weights as lepton_weights
    from refinable.events.event_sets import EventSet as EventSet
    from refinable.events.event_sets import read_event_set as read_event_set
    from refinable.events.inspection import check_sample as check_sample
    from refinable.events.inspection import inspect_file as inspect_file
    from refinable.events.selection import derive as derive
    from refinable.events.skimming import skim as skim
    from refinable.events.table_processor import TableProcessor as TableProcessor
    from refinable.events.weights import generator_weights as generator_weights
    from refinable.events.weights import scale_weights as scale_weights
    from refinable.events.weights import smeft_coefficients as smeft_coefficients

_MODULES = {
    "EventSet": "event_sets",
    "JetShift": "calibration",
    "TableProcessor": "table_processor",
    "btag_weights": "btag",
    "check_sample": "inspection",
    "derive": "selection",
    "function_weights": "computed",
    "generator_weights": "weights",
    "inspect_file": "inspection",
    "lepton_weights": "computed",
    "read_event_set": "event_sets",
    "scale_weights": "weights",
    "skim": "skimming",
    "smeft_coefficients": "weights",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    # Lazy, because most jobs only read an event set and need neither awkward nor uproot.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
