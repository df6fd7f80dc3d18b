"""One run of Snakemake, as its jobs know it.

Its file is their licence to write. Snakemake holds a lock on it for as long as it lives, and the
next run deletes every such file that is not locked.
"""

import fcntl
import os
import uuid
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from refinable import __version__
from refinable.errors import RefinableError
from refinable.records import Record
from refinable.storage import atomic_path, check_stamp, reading, stamp

FOLDER = Path(".snakemake/refinable")
_KIND = "run"


class Run(Record, frozen=True):
    receipts: str
    """The folder in which its jobs leave them."""
    digests: dict[str, str]
    """Of the files that the config names, as they were when it began."""
    code: dict[str, list[str]]
    folders: dict[str, list[str]]
    """Which of those files belong to each class or function, and to each folder in options."""
    packages: list[str]
    snapshot: str | None = None
    """Its checked config, if it has cluster jobs."""
    path: str = ""
    began: int = 0
    """In nanoseconds, by the clock that dates the analysis folder's files."""
    version: str = ""


class Superseded(RefinableError):
    def __init__(self) -> None:
        super().__init__("the run that started this job has ended, and a later one has taken over.")


def begin(run: Run) -> Run:
    """Store ``run`` as this process's, and take the licence from the jobs of runs that ended."""
    for earlier in FOLDER.glob("run-*.json"):
        if not _is_locked(earlier):
            for file in FOLDER.glob(f"{earlier.name}*"):
                file.unlink(missing_ok=True)
    path = FOLDER / f"run-{uuid.uuid4().hex[:16]}.json"
    with atomic_path(path) as draft:
        held = os.open(draft, os.O_RDWR | os.O_CREAT, 0o666)  # until this process ends
        with suppress(OSError):  # without locks, a second run stops the jobs of the first
            fcntl.flock(held, fcntl.LOCK_EX)
        run = replace(run, path=str(path), began=os.fstat(held).st_ctime_ns, version=__version__)
        draft.write_bytes(msgspec.json.encode(stamp(_KIND, run.as_dict())))
    return run


def read_run(path: str) -> Run:
    """Return what `begin` stored, unless a later run has taken over."""
    require_licence(path)
    with reading(path):
        stored = msgspec.json.decode(Path(path).read_bytes())
        return msgspec.convert(check_stamp(path, stored, _KIND), Run)


def require_licence(path: str | Path) -> None:
    """Raise `Superseded` if the file of a run is gone."""
    try:
        os.close(os.open(path, os.O_RDONLY))  # NFS may answer a mere `stat` from memory
    except FileNotFoundError:
        raise Superseded from None


def _is_locked(path: Path) -> bool:
    try:
        with path.open("r+") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)
    return False
