"""Log lines in Kaldi's manner, on standard error."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kaldi_robust import __version__
from kaldi_robust.errors import InputWarning
from kaldi_robust.native import kernel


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
        self.program = program
        self.verbosity = 0
        self.emit: Callable[[str], None] = emit
        """Writes one line. A progress bar or a worker puts its own function here."""
        self._origin = f"({program}[{__version__}])"

    @property
    def shows_tracebacks(self) -> bool:
        return self.verbosity >= 3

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


@contextmanager
def warnings_logged(log: Log, key_at_hand: Callable[[], str]) -> Iterator[None]:
    """Within the block, Python's warnings go to the log, with the key at hand."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        key = key_at_hand()
        log.warning(f"{key}: {message}" if key else str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


@contextmanager
def compiling_announced(log: Log) -> Iterator[None]:
    """Within the block, the log explains the wait for kernels that are not in the cache."""
    is_first = True

    def announce(kernel_name: str) -> None:
        nonlocal is_first
        if is_first:
            log.info("Compiling kernels for this machine, which takes some seconds; later runs load them from a cache")
        is_first = False
        log.detail(1, f"Compiling {kernel_name}")

    kernel.on_compile.append(announce)
    try:
        yield
    finally:
        kernel.on_compile.remove(announce)
