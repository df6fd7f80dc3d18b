"""Merging surrogates into a likelihood."""
