"""The values of the test statistic at which a confidence region ends."""

from scipy.special import chdtri, chndtrinc

from refinable.errors import RefinableError
from refinable.model import Objective

LEVELS = (68, 95)
CONVENTIONS = {
    "median": "the median of the non-central χ² reaches the χ² quantile",
    "quantile": "the expected q reaches the χ² quantile",
    "wilks": "q reaches the χ² quantile (Wilks)",
}


def thresholds(dimensions: int, convention: str = "median") -> dict[int, float]:
    """Return by confidence level in percent the threshold for ``dimensions`` POIs."""
    if convention not in CONVENTIONS:
        raise RefinableError(f"No convention `{convention}`. Choose from {', '.join(CONVENTIONS)}.")
    quantiles = {level: float(chdtri(dimensions, 1 - level / 100)) for level in LEVELS}
    if convention != "median":
        return quantiles
    return {level: float(chndtrinc(q, dimensions, 0.5)) for level, q in quantiles.items()}


def convention_for(data: Objective, expected: str) -> str:
    """Return `wilks` if ``data`` are events, and otherwise the ``expected`` convention."""
    return "wilks" if data.truth is None else expected
