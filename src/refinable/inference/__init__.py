"""Fits, intervals, scans, impacts and toys on a likelihood's data."""

from refinable.inference.fits import Fit, fit
from refinable.inference.intervals import Interval, intervals
from refinable.inference.thresholds import thresholds

__all__ = ["Fit", "Interval", "fit", "intervals", "thresholds"]
