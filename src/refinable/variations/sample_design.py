"""What a SMEFT sample holds of the polynomial. The plan imports this, so it reads no events."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from refinable.polynomial import Term, design_matrix
from refinable.records import Record


class Content(Record, frozen=True):
    """One `term` alone, at coefficients of 1, or the whole cross section at a `point`."""

    term: list[str]
    point: dict[str, float]

    @property
    def pois(self) -> set[str]:
        """Those that it depends on."""
        return {*self.term, *self.point}


def sample_design(contents: Sequence[Content], terms: Sequence[Term]) -> NDArray[np.float64]:
    """Return the factor with which each sample holds each term, as (samples, terms)."""
    design = design_matrix(terms, [own.point for own in contents])
    for row, own in zip(design, contents, strict=True):
        if own.term:
            row[:] = [sorted(term) == sorted(own.term) for term in terms]
    return design
