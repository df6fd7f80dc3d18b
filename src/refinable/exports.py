"""What a package's `__init__` needs to offer names without importing their modules yet."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Target = str | Callable[[], ModuleType]


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a module `__getattr__` that fetches each name in ``homes`` from the module given."""

    def fetch(name: str) -> Any:
        if name in homes:
            return getattr(import_module(homes[name]), name)
        if f"{package}.{name}" in _FINDER.targets:
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return fetch


def keep_released_paths(package: str, moved: Mapping[str, Target]) -> None:
    """Let ``package.<key>`` import the module named in ``moved``, or the one that it makes."""
    _FINDER.targets |= {f"{package}.{name}": target for name, target in moved.items()}
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


def moved_to(package: str, names: str) -> dict[str, str]:
    """Return, for `keep_released_paths`, the modules ``names`` that are now in ``package``."""
    return {name: f"{package}.{name}" for name in names.split()}


class _MovedModules:
    """Both the finder and the loader of Python's import protocol."""

    def __init__(self) -> None:
        self.targets: dict[str, Target] = {}

    def find_spec(self, name: str, *context: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.targets else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, stand_in: ModuleType) -> None:
        target = self.targets[stand_in.__name__]
        module = import_module(target) if isinstance(target, str) else target()
        sys.modules[stand_in.__name__] = module


_FINDER: Any = _MovedModules()
