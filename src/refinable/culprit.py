"""The file that a library was reading when it failed, which its own error seldom names."""

import io
import traceback
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path


def file_being_read(error: BaseException, is_library: Callable[[str], bool]) -> str | None:
    """Return the file that the libraries at the end of the traceback had a path or a stream of."""

    def is_foreign(file: Path) -> bool:
        return is_library(str(file)) and not file.is_relative_to(Path(__file__).parent)

    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    foreign = takewhile(lambda frame: is_foreign(Path(frame.f_code.co_filename)), reversed(frames))
    for frame in reversed(list(foreign)):
        for value in frame.f_locals.values():
            name = getattr(value, "name", None) if isinstance(value, io.IOBase) else value
            with suppress(OSError, ValueError):  # a text that is too long for a path
                if isinstance(name, str | Path) and Path(name).is_file():
                    return str(name)
    return None
