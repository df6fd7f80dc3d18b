"""What the adaptive algorithm learns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Model:
    """A column is its smooth score u, plus constant + slope · u from each of its trees."""

    coefficients: Floats
    """(columns, functions of the basis)"""
    to_terms: Array
    """(columns, terms)"""
    cuts: NDArray[np.int32]
    values: Floats
    columns: NDArray[np.int64]
    """Per tree, the column that it adds to."""

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> Self:
        """Return the model whose fields are among the stored ``arrays``."""
        return cls(*(arrays[field.name] for field in fields(cls)))

    @classmethod
    def mean_of(cls, models: Sequence[Self]) -> Self:
        """Return the model that predicts the mean of ``models``, which share a basis."""
        width = len(models[0].coefficients)
        return cls(
            np.concatenate([model.coefficients for model in models]),
            np.concatenate([model.to_terms for model in models]) / len(models),
            np.concatenate([model.cuts for model in models]),
            np.concatenate([model.values for model in models]),
            np.concatenate([model.columns + width * n for n, model in enumerate(models)]),
        )
