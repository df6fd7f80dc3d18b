"""The text of a correctionlib file, if its parser can take it."""

import numpy as np

from refinable.errors import RefinableError
from refinable.inputs.files import open_text
from refinable.storage import PathLike

# CMS's files for b-tagging and jets have under 20 MB. The parser needs about 160 bytes for a value,
# and a frame of the stack for each level.
_MOST_BYTES, _MOST_VALUES, _MOST_LEVELS = 200 * 2**20, 5_000_000, 1000
_NO_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_correction_text(path: PathLike) -> str:
    """Return the content of the file at ``path``."""
    too_large = RefinableError(
        f"{path} is too large for a correction: it has over {_MOST_BYTES >> 20} MB or "
        f"{_MOST_VALUES:,} values. Check the path, or save the corrections that you use as a file "
        "of their own."
    )
    pieces, size, values, level = [], 0, 0, 0
    with open_text(path, longest_line=2 * _MOST_BYTES) as stream:
        while piece := stream.read(2**20).encode():
            brackets = np.frombuffer(piece.translate(None, _NO_BRACKETS), np.uint8)
            levels = level + np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1))
            size, values = size + len(piece), values + piece.count(b",") + len(brackets) // 2
            if size > _MOST_BYTES or values > _MOST_VALUES:
                raise too_large
            if np.abs(levels).max(initial=0) > _MOST_LEVELS:
                raise RefinableError(
                    f"{path} is not a correctionlib file: it nests over {_MOST_LEVELS} levels "
                    "deep. Check the path."
                )
            level = levels[-1] if len(levels) else level
            pieces.append(piece)
    return b"".join(pieces).decode()
