"""From skims to event sets: the processor, normalisation and folds."""

from typing import TYPE_CHECKING

from refinable.exports import keep_released_paths, lazy_names

if TYPE_CHECKING:
    from refinable.events.event_sets import EventSet as EventSet
    from refinable.events.event_sets import event_numbers as event_numbers
    from refinable.events.event_sets import read_event_set as read_event_set
    from refinable.events.selection import derive as derive
    from refinable.events.table_processor import TableProcessor as TableProcessor
    from refinable.inputs.inspection import check_sample as check_sample
    from refinable.inputs.inspection import inspect_file as inspect_file
    from refinable.inputs.skimming import skim as skim
    from refinable.variations.btag import btag_weights as btag_weights
    from refinable.variations.calibration import JetShift as JetShift
    from refinable.variations.computed import function_weights as function_weights
    from refinable.variations.computed import lepton_weights as lepton_weights
    from refinable.variations.weights import generator_weights as generator_weights
    from refinable.variations.weights import scale_weights as scale_weights
    from refinable.variations.weights import smeft_coefficients as smeft_coefficients

_HOMES = {
    "EventSet": "refinable.events.event_sets",
    "JetShift": "refinable.variations.calibration",
    "TableProcessor": "refinable.events.table_processor",
    "btag_weights": "refinable.variations.btag",
    "check_sample": "refinable.inputs.inspection",
    "derive": "refinable.events.selection",
    "event_numbers": "refinable.events.event_sets",
    "function_weights": "refinable.variations.computed",
    "generator_weights": "refinable.variations.weights",
    "inspect_file": "refinable.inputs.inspection",
    "lepton_weights": "refinable.variations.computed",
    "read_event_set": "refinable.events.event_sets",
    "scale_weights": "refinable.variations.weights",
    "skim": "refinable.inputs.skimming",
    "smeft_coefficients": "refinable.variations.weights",
}
__all__ = list(_HOMES)
# Lazy, because most jobs need neither awkward nor uproot.
__getattr__ = lazy_names(__name__, _HOMES)

_IN_INPUTS = """contents files headers inspection messages parquet skimming skims smeft_points
theory_weights readers readers.base readers.csv_text readers.delphes readers.lhe readers.nanoaod
readers.objects readers.root readers.tables"""
_IN_VARIATIONS = "btag calibration computed corrections weights"
keep_released_paths(
    __name__,
    {name: f"refinable.inputs.{name}" for name in _IN_INPUTS.split()}
    | {name: f"refinable.variations.{name}" for name in _IN_VARIATIONS.split()}
    | {"smeft": "refinable.inputs.smeft_fit"},
)
