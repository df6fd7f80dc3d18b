"""How every numba kernel is compiled, cached and threaded. Only here is numba reached into."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib import import_module
from threading import current_thread
from typing import Any, TypeVar

import numba

from refinable.kernel_cache import Entries, private_folder

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORKER = "refinable"  # one that waited for the others could wait for ever
_settings: Any = numba.config
_threads: int = _settings.NUMBA_NUM_THREADS
_kernels: dict[tuple[str, str], Any] = {}


def set_threads(count: int) -> None:
    """Set how many threads kernels use. The default is NUMBA_NUM_THREADS, or else all cores."""
    global _threads
    _threads = max(1, count)


def threads() -> int:
    """Return how many threads kernels use."""
    return _threads


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return ``function`` of each item, in order. Kernels release the GIL and run side by side."""
    items = list(items)
    if _threads == 1 or len(items) < 2 or current_thread().name.startswith(_WORKER):
        return list(map(function, items))
    return list(_pool(_threads, os.getpid()).map(function, items))


def in_turns(tasks: Iterable[Iterator[object]]) -> None:
    """Run generators to their ends. The last few take turns, so that no thread runs out of work."""
    waiting = deque(tasks)

    def work(_: int) -> None:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            if any(0 < len(waiting) < _threads for _ in task):
                waiting.append(task)

    in_threads(work, range(_threads))


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Return (begin, end) pieces of ``size`` that cover ``count``, whatever the thread count."""
    return [(begin, min(begin + size, count)) for begin in range(0, count, size)]


def pieces(count: int, size: int = 8192) -> list[slice]:
    """Return the `spans` as slices. By default, each has as many rows as fit the cache."""
    return [slice(*span) for span in spans(count, size)]


def kernel(inner: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return ``numba.njit`` with these options, a cache, no GIL, and NumPy's division by zero.

    An ``inner`` kernel compiles faster. Only other kernels may call it: Python would crash.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def compiled(function: Callable[..., Any]) -> Any:
        if inner:
            unwrapped: dict[str, Any] = options | {"no_cpython_wrapper": True}
            return _for_any_constants(numba.njit(**unwrapped)(function))
        try:
            found = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # a read-only install, and no home either
            _settings.CACHE_DIR = private_folder()
            found = numba.njit(cache=bool(_settings.CACHE_DIR), **options)(function)
        try:
            _replace_cache(found)
        except (AttributeError, ImportError):  # slow, but numba's own cache could be stale
            found = numba.njit(**options)(function)
        _kernels[function.__module__, function.__name__] = found
        return _for_any_constants(found)

    return compiled


def _replace_cache(dispatcher: Any) -> None:
    """Keep a kernel's code in `Entries`, in the folder that numba chose."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.serialize import dumps

    theirs, compile_for = dispatcher._cache._cache_file, dispatcher.compile
    if {name for name in dir(theirs) if not name.startswith("_")} - set(dir(Entries)):
        raise AttributeError("numba may ask its cache for something that ours lacks")
    entries = Entries(theirs._cache_path, dispatcher.py_func, numba.__version__, dumps)

    def compile_in_turn(types: Any) -> Any:
        with global_compiler_lock, entries.turn:
            return compile_for(types)

    dispatcher._cache._cache_file, dispatcher.compile = entries, compile_in_turn


def _for_any_constants(dispatcher: Any) -> Any:
    """numba would compile a kernel again for each constant that another one passes to it."""
    if template_for := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda given, named: template_for(
            tuple(map(numba.types.unliteral, given)), named
        )
    return dispatcher


def loaded_kernels() -> list[tuple[str, str, Any]]:
    """Return the module, the name and the argument types of each kernel that is ready to run."""
    return [(*key, types) for key, each in _kernels.items() for types in each.signatures]


def load_kernels(kernels: Iterable[tuple[str, str, Any]]) -> None:
    """Make the `loaded_kernels` of another process ready, from the cache that it filled."""
    for module, name, types in kernels:
        import_module(module)
        _kernels[module, name].compile(types)


def allow_extensions(allowed: bool) -> None:
    """Say whether numba may load its support for awkward and vector, which takes two seconds."""
    with suppress(ImportError):
        entrypoints: Any = import_module("numba.core.entrypoints")
        entrypoints._already_initialized = not allowed


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    # By process too: a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(count, _WORKER)
