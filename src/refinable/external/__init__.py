"""Work with Combine and pyhf: read their models, and write ours for them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from refinable.external.datacards import read_datacard
    from refinable.external.learned_bins import LearnedBins
    from refinable.external.workspaces import read_workspace

__all__ = ["LearnedBins", "read_datacard", "read_workspace"]
_HOMES = {
    "LearnedBins": "learned_bins",
    "read_datacard": "datacards",
    "read_workspace": "workspaces",
}


def __getattr__(name: str) -> Any:
    # Lazy, because planning reads a card's text and must not import numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
