"""What each finished job was told and what it read, and how that has it run again.

Snakemake reruns a job whose params differ from last time. So the params of a job whose receipt no
longer holds get a new mark, which stays with them afterwards.
"""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from refinable.execution.provenance import runs
from refinable.execution.provenance.contents import described, digest_of, is_same, short_hash
from refinable.records import Record
from refinable.stages.common.job import job_from, message_for
from refinable.stages.events.records import Skim, placeless
from refinable.storage import read_json, write_json

Stored = TypeVar("Stored", bound=Record)

FOLDER = runs.FOLDER / "receipts"
SENT_BACK = "logs/receipts"
"""Where a worker that shares no files leaves them, since the logs travel to the submit host."""
_MARK = "redone"
_MARKS = runs.FOLDER / "marks"


class Receipt(Record, frozen=True):
    run: str
    told: str
    """A digest of the job's record."""
    used: dict[str, str]


class Mark(Record, frozen=True):
    run: str = ""
    """That of the receipt that was last found not to hold."""
    before: str = ""
    """It comes back if the change is undone before the job has run."""
    now: str = ""


def write_receipt(
    run: runs.Run, message: Mapping[str, Any], output: object, used: dict[str, str]
) -> None:
    """Store what the job that made ``output`` was told, and the digests of what it read."""
    _write(Path(run.receipts), output, Receipt(run.path, _told(message), used))


def collect(sent_back: Path) -> None:
    """Move receipts from among the logs, which the analyst may delete."""
    for path in sent_back.glob("[!.]*.json"):
        FOLDER.mkdir(parents=True, exist_ok=True)
        write_json(FOLDER / path.name, "receipt", read_json(path, "receipt"))
        path.unlink(missing_ok=True)


def receipt_for(output: str) -> Receipt | None:
    """Return that of the job whose first output this is. Release 0.1.0 left none."""
    return _read(FOLDER, output, Receipt)


class Receipts:
    """The receipts as one plan judges them. It looks at each of the analyst's files once."""

    def __init__(self, run: runs.Run | None = None) -> None:
        """Without a ``run``, nothing is stored."""
        self._run, self._digest_of = run, cache(digest_of)

    def changes(self, receipt: Receipt, message: str) -> dict[str, str]:
        """Return in words what no longer holds, each with a digest of how it is now."""
        found = {
            f"{described(name)} changed": now.split()[-1]
            for name, then in receipt.used.items()
            if not is_same(then, now := self._digest_of(name))
        }
        # Snakemake misses this if a job delivered after its run was killed.
        if (told := _told(json.loads(message))) != receipt.told:
            found["an interrupted run made it with other settings"] = told
        return found

    def marked(self, message: str, output: str, remembered: str | None = None) -> str:
        """Return the ``message`` of the job that makes ``output``, with its mark if it has one.

        If Snakemake stores another form of it, give that as ``remembered`` to have it marked.
        """
        mark, text = self._mark(message, output), remembered or message
        return f'{{"{_MARK}":"{mark}",{text[1:]}' if mark else text

    def _mark(self, message: str, output: str) -> str:
        if not (receipt := receipt_for(output)):
            return ""
        stored = _read(_MARKS, output, Mark) or Mark()
        mark = before = stored.before if stored.run == receipt.run else stored.now
        is_of_this_run = self._run and self._run.path == receipt.run
        if not is_of_this_run and (changes := self.changes(receipt, message)):
            mark = short_hash([receipt.run, *changes.values()])
        if self._run and mark != stored.now:
            _write(_MARKS, output, Mark(receipt.run, before, mark))
        return mark


def _told(message: Mapping[str, Any]) -> str:
    if message["rule"] == "skim":  # whose input may have moved
        message = json.loads(message_for("skim", placeless(job_from(message, [""], Skim))))
    unmarked = {key: value for key, value in message.items() if key != _MARK}
    return short_hash([json.dumps(unmarked, sort_keys=True)])


def _path(folder: Path, output: object) -> Path:
    return folder / f"{short_hash([str(Path(str(output)))])}.json"


def _write(folder: Path, output: object, content: Record) -> None:
    write_json(_path(folder, output), type(content).__name__.lower(), content.as_dict())


def _read(folder: Path, output: str, kind: type[Stored]) -> Stored | None:
    if not (path := _path(folder, output)).exists():
        return None
    return msgspec.convert(read_json(path, kind.__name__.lower()), kind)
