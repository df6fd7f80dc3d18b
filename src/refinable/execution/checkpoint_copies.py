"""Keep a training's checkpoints on the submit host, for a worker that shares no files with it.

HTCondor deletes an evicted job's folder. Its Chirp service reaches the analysis folder meanwhile.
"""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from refinable.errors import RefinableWarning

SWITCH = "REFINABLE_COPY_CHECKPOINTS"
_SECONDS = 1.0


@contextmanager
def copied_to_submit_host(checkpoint: str | None) -> Iterator[None]:
    """Fetch ``checkpoint`` and those of its folds, and send back each new one during the block."""
    if not (checkpoint and os.environ.get(SWITCH)):
        yield
        return
    copies, ended = _Copies(Path(checkpoint)), threading.Event()

    def keep_sending() -> None:
        while not ended.wait(_SECONDS):
            copies.attempt(copies.send)

    copies.attempt(copies.fetch)
    sender = threading.Thread(target=keep_sending, daemon=True)
    sender.start()
    try:
        yield
    finally:
        ended.set()
        sender.join()


def is_gone_from_submit_host(path: Path) -> bool:
    """Return whether a file that was sent with the job is known to be deleted there since."""
    if os.environ.get(SWITCH):
        with suppress(Exception):  # a site may forbid Chirp
            from htchirp import HTChirp

            with HTChirp() as chirp:
                return path.name not in chirp.getdir(str(path.parent))
    return False


class _Copies:
    def __init__(self, path: Path) -> None:
        self.path, self.has_warned = path, False
        self.sent: dict[Path, int] = {}

    def attempt(self, action: Any) -> None:
        try:
            from htchirp import HTChirp

            with HTChirp() as chirp:
                action(chirp)
        except Exception as error:  # the training itself can go on
            if not self.has_warned:
                warnings.warn(
                    f"its checkpoint cannot reach the submit host ({error!r}), so an eviction "
                    "would start it afresh. Ask the site to allow HTCondor's Chirp.",
                    RefinableWarning,
                    stacklevel=1,
                )
            self.has_warned = True

    def fetch(self, chirp: Any) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        for folder in reversed(self.path.parents[:-1]):
            with suppress(chirp.AlreadyExists):
                chirp.mkdir(str(folder), 0o777)
        for path in (self.path.with_name(name) for name in chirp.getdir(str(self.path.parent))):
            if self._is_own(path):
                chirp.getfile(str(path), str(path))
                self.sent[path] = path.stat().st_mtime_ns

    def send(self, chirp: Any) -> None:
        for path in filter(self._is_own, self.path.parent.iterdir()):
            if (changed := path.stat().st_mtime_ns) != self.sent.get(path):
                draft = str(path.with_name(f".partial-{path.name}"))
                chirp.putfile(str(path), draft, 0o666)
                chirp.rename(draft, str(path))
                self.sent[path] = changed

    def _is_own(self, path: Path) -> bool:
        return path == self.path or path.name.startswith(f"{self.path.stem}.fold_")
