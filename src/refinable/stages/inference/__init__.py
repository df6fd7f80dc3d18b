"""Fitting the likelihood: intervals, impacts, scans and toys."""
