"""Fits, intervals, scans, impacts and toys on a likelihood's data."""

from refinable.exports import keep_released_paths, lazy_names, moved_to
from refinable.inference.fits import Fit, fit
from refinable.inference.intervals import Interval, intervals
from refinable.inference.thresholds import thresholds

__all__ = ["Fit", "Interval", "fit", "intervals", "thresholds"]

_IN_MINIMISER = (
    "borrowing merged_nuisances minimisers profiler scales search shortcuts stored_shortcuts"
)
keep_released_paths(__name__, moved_to(f"{__name__}.minimiser", _IN_MINIMISER))
__getattr__ = lazy_names(__name__, {})
