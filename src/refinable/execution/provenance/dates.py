"""When a file changed. The warm server asks this before it may load NumPy."""

import os
import stat
from pathlib import Path


def changed_at(file: str | Path) -> int:
    """Return when a file, or the link to it, last changed in any way. It is 0 if there is none."""
    try:
        found = os.lstat(file)
        target = Path(file).stat() if stat.S_ISLNK(found.st_mode) else found
    except OSError:
        return 0
    return max(found.st_ctime_ns, target.st_ctime_ns)
