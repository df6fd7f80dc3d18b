"""Names that no nuisance group may take."""

SMEFT = "smeft"
RATIO = "ratio"
NOMINAL = "nominal"
