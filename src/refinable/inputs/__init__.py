"""From files to skims: readers, headers, the names of weights, and inspection."""

from typing import TYPE_CHECKING

from refinable.exports import lazy_names

if TYPE_CHECKING:
    from refinable.inputs.inspection import check_sample as check_sample
    from refinable.inputs.inspection import inspect_file as inspect_file
    from refinable.inputs.skimming import skim as skim

_HOMES = {
    "check_sample": "refinable.inputs.inspection",
    "inspect_file": "refinable.inputs.inspection",
    "skim": "refinable.inputs.skimming",
}
__all__ = list(_HOMES)
# Lazy, because most jobs need neither awkward nor uproot.
__getattr__ = lazy_names(__name__, _HOMES)
