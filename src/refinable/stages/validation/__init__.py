"""Checking the surrogates and the whole chain."""
