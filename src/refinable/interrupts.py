"""Ctrl-C is no fault, so it gets no traceback."""

import sys
from typing import Any


def end_quietly_on_interrupt() -> None:
    """Let a KeyboardInterrupt that nothing catches end this process without a word."""
    show = sys.excepthook

    def hook(kind: type[BaseException], *details: Any) -> None:
        if not issubclass(kind, KeyboardInterrupt):
            show(kind, *details)

    sys.excepthook = hook
