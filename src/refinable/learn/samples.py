"""Weighted events, checked once on their way into a learner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.errors import RefinableError
from refinable.seeds import uniform_from_ids

Array = NDArray[np.floating]

VALIDATION_SHARE = 0.2


@dataclass(frozen=True, init=False, eq=False)
class Sample:
    """Features as (events, features), with NaN for a missing value, and one weight per event.

    ``ids`` tell which events of different samples are copies of each other. Without them,
    events at the same position are.
    """

    x: Array
    w: Array
    ids: NDArray[np.uint64]

    def __init__(self, x: ArrayLike, w: ArrayLike | None = None, ids: ArrayLike | None = None):
        features = feature_array(x)
        count = len(features)
        numbers = np.arange(count, dtype=np.uint64) if ids is None else np.asarray(ids, np.uint64)
        if numbers.shape != (count,):
            raise RefinableError(f"Give one id for each of the {count} events.")
        object.__setattr__(self, "x", features)
        object.__setattr__(self, "w", weight_array(np.ones(count) if w is None else w, (count,)))
        object.__setattr__(self, "ids", numbers)

    def total(self, name: str) -> float:
        """Return the sum of weights, or raise an error about ``name`` if it is not positive."""
        return positive_total(self.w, name)

    @property
    def effective_events(self) -> float:
        """The number of equal weights with the same relative error, (Σw)² / Σw²."""
        w = self.w / np.abs(self.w).max()
        return float(w.sum(dtype=np.float64) ** 2 / np.sum(w * w, dtype=np.float64))


def feature_array(x: ArrayLike) -> Array:
    """Return ``x`` as an (events, features) array of floats."""
    array = _floats(x)
    if array.ndim == 1:
        return array[:, None]
    if array.ndim != 2 or not array.shape[1]:
        raise RefinableError(f"Features need the shape (events, features), not {array.shape}.")
    return array


def weight_array(weights: ArrayLike, shape: tuple[int, ...], name: str = "The weights") -> Array:
    """Return ``weights`` as finite floats of this ``shape``, or raise an error about ``name``."""
    array = _floats(weights)
    if array.shape != shape:
        raise RefinableError(f"{name} have the shape {array.shape}, and should have {shape}.")
    if not np.isfinite(array.sum(dtype=np.float64)):
        count = np.sum(~np.isfinite(array))
        raise RefinableError(f"{name} hold {count} NaN or infinite values. Remove those events.")
    return array


def positive_total(weights: Array, name: str) -> float:
    """Return the sum of ``weights``, or raise an error about ``name`` if it is not positive."""
    total = float(weights.sum(dtype=np.float64))
    if not total > 0:
        raise RefinableError(
            f"The weights of {name} sum to {total:g}; a ratio needs a positive sum."
        )
    return total


def checked_variations(
    nominal: Sample, variations: Mapping[Any, Any], parameters: Sequence[str]
) -> tuple[list[dict[str, float]], list[Array | Sample]]:
    """Return the base points in a fixed order, and each one's weights or sample."""
    points = {point_values(point, parameters): varied for point, varied in variations.items()}
    if len(points) < len(variations):
        raise RefinableError("A base point is given twice. Remove one.")
    checked: list[Array | Sample] = []
    for point, varied in sorted(points.items()):
        if not isinstance(varied, Sample):
            varied = weight_array(varied, nominal.w.shape, f"The weights at {point}")
        elif varied.x.shape[1] != nominal.x.shape[1]:
            raise RefinableError(f"The sample at {point} has other features than the nominal.")
        positive_total(weights_of(varied), f"the base point {point}")
        checked.append(varied)
    return [dict(zip(parameters, point, strict=True)) for point in sorted(points)], checked


def weights_of(varied: Array | Sample) -> Array:
    """Return the weights of a base point, whether or not it has events of its own."""
    return varied.w if isinstance(varied, Sample) else varied


def point_values(point: Any, parameters: Sequence[str]) -> tuple[float, ...]:
    """Return one value per parameter, from a sequence, a mapping by name or a single number."""
    if isinstance(point, Mapping):
        if unknown := set(point) - set(parameters):
            raise RefinableError(
                f"No parameter {min(unknown)}. There are: {', '.join(parameters)}."
            )
        point = [point.get(name, 0.0) for name in parameters]
    values = np.atleast_1d(np.asarray(point, dtype=np.float64))
    if values.shape != (len(parameters),) or not np.isfinite(values).all():
        raise RefinableError(f"The point {point} needs one number for each of {list(parameters)}.")
    return tuple(values.tolist())


def in_validation(sample: Sample, seed: int) -> NDArray[np.bool_]:
    """Return for each event whether early stopping keeps it from training."""
    return uniform_from_ids(sample.ids, "early stopping", seed) < VALIDATION_SHARE


def _floats(values: ArrayLike) -> Array:
    array = np.asarray(values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
