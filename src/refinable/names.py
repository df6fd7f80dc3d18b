"""The names of the two surrogates that belong to no nuisance group."""

SMEFT = "smeft"
RATIO = "ratio"
