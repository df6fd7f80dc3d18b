"""How every numba kernel is compiled, cached and threaded."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with the on-disk cache, no GIL, and NumPy's rules for division by zero."""
    return numba.njit(**{"cache": True, "nogil": True, "error_model": "numpy", **options})
