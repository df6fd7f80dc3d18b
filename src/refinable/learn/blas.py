"""BLAS on one thread, so that our own threads share out the work and no digit depends on them."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  # its BLAS is another library than NumPy's, and must be found too
from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    """Return a context in which matrix products and factorisations use the calling thread alone."""
    if all(library.get_num_threads() == 1 for library in _libraries().lib_controllers):
        return nullcontext()
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
