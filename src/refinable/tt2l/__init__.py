"""The case study: top quark pairs in the dilepton channel."""

from importlib import import_module
from typing import Any

# Imported on first use, so that a job of the analysis never loads the generator, and vice versa.
_HOMES = {
    "Processor": "refinable.tt2l.processor",
    "generate": "refinable.tt2l.generator.sample",
    "smeft_ratio": "refinable.tt2l.generator.matrix_element",
}
__all__ = ["Processor", "generate", "smeft_ratio"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
