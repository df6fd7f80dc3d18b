"""Binned models of other tools, as further terms of the likelihood."""
