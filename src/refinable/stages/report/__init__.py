"""Figures of the features, and the page that gathers every result."""
