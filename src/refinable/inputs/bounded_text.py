"""Limits on a text file, so that a wrong or hostile one is refused before it fills the memory."""

import io
from typing import IO, Any

from refinable.errors import RefinableError
from refinable.storage import PathLike

LONGEST_LINE = 16 * 2**20
_MOST_EXPANSION = 200  # real events pack by a factor of 3 to 30, and one repeated byte by 1000
_ALWAYS_UNPACKED = 256 * 2**20


class BoundedBytes(io.RawIOBase):
    """The bytes of ``content``, which is the file ``stored`` or what that unpacks to."""

    def __init__(
        self, content: Any, stored: IO[bytes], location: PathLike, longest_line: int
    ) -> None:
        self.content, self.stored, self.location = content, stored, location
        self.longest_line, self.in_line, self.total = longest_line, 0, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.content.read(len(buffer))
        end = max(data.rfind(b"\n"), data.rfind(b"\r"))
        self.in_line = self.in_line + len(data) if end < 0 else len(data) - end - 1
        self.total += len(data)
        if self.in_line > self.longest_line:
            raise self._refusal(f"has a line of over {self.longest_line >> 20} MB")
        if self.total > _ALWAYS_UNPACKED and self.total > _MOST_EXPANSION * self.stored.tell():
            raise self._refusal(f"unpacks to over {_MOST_EXPANSION} times its size")
        buffer[: len(data)] = data
        return len(data)

    def _refusal(self, problem: str) -> RefinableError:
        return RefinableError(
            f"{self.location} {problem}, which no real input does. Check that it is the right "
            "file, and copy or produce it again."
        )
