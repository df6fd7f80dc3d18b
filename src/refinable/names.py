"""Names that no nuisance group may take."""

SMEFT = "smeft"
RATIO = "ratio"
NOMINAL = "nominal"
TILTS = "hidden tilts"
"""Among a process's groups in a likelihood, the error of its fraction beside a signal."""
