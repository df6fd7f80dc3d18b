"""Boosted trees on binned features: the BPT, the BIT and the classifier."""
