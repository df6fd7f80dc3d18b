"""The checked config of one run, as its cluster jobs read it.

With it a worker lists and opens no input but its own, and an edit does not reach queued jobs.
"""

import hashlib
import json
from pathlib import Path

import msgspec

from refinable.config import Config
from refinable.execution.provenance.runs import FOLDER
from refinable.storage import atomic_path, check_stamp, reading, stamp

_KIND = "config_snapshot"


def kept_copy(file: Path) -> Path:
    """Return a copy of ``file`` that will not change."""
    return file if file.parent == FOLDER.absolute() else _keep(file.read_bytes(), file.suffix)


def _keep(content: bytes, suffix: str) -> Path:
    path = FOLDER / f"{hashlib.sha256(content).hexdigest()[:16]}{suffix}"
    if not path.exists():
        with atomic_path(path) as draft:
            draft.write_bytes(content)
    return path


def write_snapshot(config: Config) -> Path:
    """Store ``config``, and return where."""
    return _keep(
        json.dumps(stamp(_KIND, {"config": msgspec.to_builtins(config)})).encode(), ".json"
    )


def read_snapshot(path: str) -> Config:
    """Return the config that `write_snapshot` stored."""
    with reading(path):
        stored = check_stamp(path, json.loads(Path(path).read_bytes()), _KIND)
        return msgspec.convert(stored["config"], Config)
