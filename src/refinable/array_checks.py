"""Checks on stored arrays before any kernel reads them, since kernels do not check an index."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FLOATS = (np.float32, np.float64)

Size = int | str


class ArrayChecks:
    """Raises ValueError, which `storage.reading` turns into an error that names the file.

    A size is a number or a name. A name takes its value from the first array that has it.
    """

    def __init__(self, arrays: dict[str, NDArray[Any]], **sizes: int) -> None:
        self.arrays, self.sizes = arrays, sizes

    def shaped(self, name: str, types: Any, *shape: Size) -> NDArray[Any]:
        """Return the array ``name``, which must have this shape and one of these ``types``."""
        expect(name in self.arrays, f"it has no array `{name}`")
        array = self.arrays[name]
        allowed = types if isinstance(types, tuple) else (types,)
        expect(array.dtype in allowed, f"`{name}` has the type {array.dtype}")
        expect(array.ndim == len(shape), f"`{name}` has {array.ndim} axes, not {len(shape)}")
        wanted = tuple(
            self.sizes.setdefault(size, found) if isinstance(size, str) else size
            for size, found in zip(shape, array.shape, strict=True)
        )
        expect(array.shape == wanted, f"`{name}` has the shape {array.shape}, not {wanted}")
        return array

    def finite(self, name: str, types: Any, *shape: Size) -> NDArray[Any]:
        """Return `shaped`, whose values must all be finite."""
        array = self.shaped(name, types, *shape)
        ends = array.min(initial=0), array.max(initial=0)  # which copy nothing, and pass NaN on
        expect(np.isfinite(ends).all(), f"`{name}` holds NaN or infinity")
        return array

    def indices(self, name: str, count: Size, *shape: Size) -> NDArray[Any]:
        """Return `shaped`, whose values must each be the place of one of ``count`` things."""
        array = self.shaped(name, np.int64, *shape)
        expect_within(name, array, self.sizes[count] if isinstance(count, str) else count)
        return array


def expect_within(name: str, indices: NDArray[Any], count: int) -> None:
    """Raise ValueError unless 0 ≤ ``indices`` < ``count``."""
    fits = ((indices >= 0) & (indices < count)).all()
    expect(fits, f"`{name}` holds an index outside 0 to {count - 1}")


def expect(condition: Any, problem: str) -> None:
    """Raise a ValueError that says ``problem`` unless ``condition`` holds."""
    if not condition:
        raise ValueError(problem)
