"""The analyst's own classes and functions, named as ``module:name`` or ``file.py:name``."""

import ast
import hashlib
import importlib
import importlib.util
import re
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from refinable.culprit import file_being_read
from refinable.errors import RefinableError

# Our code that is part of an analysis. The rest of the package is machinery, and upgrading it
# must not retrain anything.
_OUR_ANALYSIS_CODE = ("refinable.tt2l", "refinable.examples")
# Machinery that a config can name. Stored job records hold this digest, so it stays as it is.
_MACHINERY_DIGESTS = {"refinable.events": "246df950c297a77c"}
_STANDARD = f"{sysconfig.get_path('stdlib')}/"


def load_object(reference: str) -> Any:
    """Import and return what ``reference`` names. A file may import its neighbours."""
    location, _, name = reference.rpartition(":")
    if location.endswith(".py"):
        file = Path(location).resolve()
        sys.path.append(str(file.parent))
        # A name of its own, so that a `select.py` is not taken for the standard module.
        spec = importlib.util.spec_from_file_location(f"_analysis_{file.stem}", file)
        assert spec and spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(location)
    if not hasattr(module, name):
        raise RefinableError(
            f"{location} defines no `{name}`. Correct `{reference}` in the config."
        )
    return getattr(module, name)


def analysts_frame(error: BaseException) -> traceback.FrameSummary | None:
    """Return the last place in the analyst's own code that ``error`` passed through, if any."""
    frames = reversed(traceback.extract_tb(error.__traceback__))
    return next((frame for frame in frames if _is_analysts_file(Path(frame.filename))), None)


def explained(error: BaseException) -> str:
    """Return ``error`` as one message, with the analyst's file and line if it arose there."""
    if isinstance(error, RefinableError):
        return str(error)
    text = f"{type(error).__name__}: {error}"
    if file := file_being_read(error, is_library):
        text += f" (while reading {file})"
    frame = analysts_frame(error)
    return f"{frame.filename}, line {frame.lineno}: {text}\n    {frame.line}" if frame else text


def _is_analysts_file(file: Path) -> bool:
    package = Path(__file__).parent
    is_ours = file.is_relative_to(package) or file.is_relative_to(sysconfig.get_path("scripts"))
    return file.is_file() and not is_ours and not is_library(str(file))


def is_library(file: str) -> bool:
    """Return whether a file belongs to Python or to an installed package."""
    return "/site-packages/" in file or "/dist-packages/" in file or file.startswith(_STANDARD)


def is_reference(text: str) -> bool:
    """Return whether ``text`` has the form that `load_object` takes."""
    return bool(re.fullmatch(r"(.+\.py|[\w.]+):\w+", text))


def find_module(name: str, neighbours: Path | None = None) -> Path | None:
    """Return the source file of a module, found without running any of its code."""
    top, *rest = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        spec = None
    if spec and not rest and spec.origin:
        return Path(spec.origin)
    folders = map(Path, spec.submodule_search_locations or []) if spec else []
    stems = [folder.joinpath(*rest) for folder in folders]
    if neighbours:
        stems.append(neighbours.joinpath(top, *rest))
    return next(filter(None, map(_source_at, stems)), None)


@cache
def code_digest(reference: str) -> str:
    """Return a digest of the code behind ``reference`` and of the analyst's modules it imports.

    Comments and formatting do not count, nor do libraries.
    """
    location = reference.rpartition(":")[0]
    if location in _MACHINERY_DIGESTS:
        return _MACHINERY_DIGESTS[location]
    sources = sorted(code_files(reference).values())
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:16]


def code_files(reference: str) -> dict[Path, str]:
    """Return the file behind ``reference`` and the analyst's that it imports, with their code."""
    location = reference.rpartition(":")[0]
    entry = Path(location) if location.endswith(".py") else find_module(location)
    assert entry, "the config is checked first"
    own_package = location.partition(".")[0]
    sources: dict[Path, str] = {}
    pending = [entry.resolve()]
    while pending:
        file = pending.pop()
        if file in sources or file.suffix != ".py":
            continue
        try:
            tree = ast.parse(file.read_bytes(), str(file))
        except SyntaxError as error:
            raise RefinableError(f"{file}, line {error.lineno}: {error.msg}.") from None
        sources[file] = ast.unparse(tree)
        pending += _imported_files(tree, file, entry.parent, own_package)
    return sources


def _source_at(stem: Path) -> Path | None:
    files = (stem / "__init__.py", stem.parent / f"{stem.name}.py")
    return next((file.resolve() for file in files if file.is_file()), None)


def _imported_files(tree: ast.AST, file: Path, neighbours: Path, package: str) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = node.module or ""
            names = [base, *(f"{base}.{alias.name}".lstrip(".") for alias in node.names)]
        else:
            continue
        for name in names:
            if isinstance(node, ast.ImportFrom) and node.level:
                if found := _source_at(file.parents[node.level - 1].joinpath(*name.split("."))):
                    yield found
            elif (found := find_module(name, neighbours)) and _is_analysis(name, found, package):
                yield found.resolve()


def _is_analysis(name: str, file: Path, package: str) -> bool:
    top = name.partition(".")[0]
    if top == "refinable":
        return name.startswith(_OUR_ANALYSIS_CODE)
    return top == package or not is_library(str(file))
