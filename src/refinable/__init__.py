"""Unbinned SMEFT analyses with a likelihood that is refined one piece at a time."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from refinable.errors import RefinableError, RefinableWarning

if TYPE_CHECKING:
    from refinable.learn import BIT, BPT, Classifier, Sample, load
    from refinable.model import Likelihood

__version__ = "0.2.0"
__all__ = [
    "BIT",
    "BPT",
    "Classifier",
    "Likelihood",
    "RefinableError",
    "RefinableWarning",
    "Sample",
    "load",
]


def __getattr__(name: str) -> Any:
    # Lazy, because Snakemake and most jobs import this package and need no numba.
    if name not in __all__:
        raise AttributeError(f"module 'refinable' has no attribute {name!r}")
    return getattr(import_module(".model" if name == "Likelihood" else ".learn", __name__), name)
