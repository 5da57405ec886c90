"""Log lines in Kaldi's manner, on standard error."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import suppress

from kaldi_robust import __version__


def emit(text: str) -> None:
    """Write one line. Keys and paths go out as the bytes that came in."""
    try:
        data = os.fsencode(text)
    except UnicodeError:
        data = text.encode(errors="backslashreplace")
    with suppress(OSError, AttributeError):  # a closed log must not cost the results
        sys.stderr.buffer.write(data + b"\n")
        sys.stderr.buffer.flush()


class Log:
    """One program's log."""

    def __init__(self, program: str) -> None:
        self.verbosity = 0
        self.emit: Callable[[str], None] = emit
        """Where the lines go."""
        self._origin = f"({program}[{__version__}])"

    def info(self, message: str) -> None:
        self.emit(f"LOG {self._origin} {message}")

    def detail(self, level: int, message: str) -> None:
        """Log only at `--verbose=level` or above."""
        if self.verbosity >= level:
            self.emit(f"VLOG[{level}] {self._origin} {message}")

    def warning(self, message: str) -> None:
        self.emit(f"WARNING {self._origin} {message}")

    def error(self, message: str) -> None:
        self.emit(f"ERROR {self._origin} {message}")
