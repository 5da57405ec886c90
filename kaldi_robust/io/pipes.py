"""Shell commands at either end of a stream. No failure is missed, and no child is left running.

This is the only place that starts a shell, and it gives the shell nothing but the command as the user wrote it.
`subprocess` is imported on first use, since most runs have no pipe.
"""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Literal

from kaldi_robust.errors import InputError

NO_PIPES = "KALDI_ROBUST_NO_PIPES"
"""The environment variable that forbids commands. Unlike an option, it also reaches scripts and the Python API."""

_BROKEN_PIPE = (-signal.SIGPIPE, 128 + signal.SIGPIPE)
_NOT_FOUND = 127


@contextmanager
def pipes_forbidden() -> Iterator[None]:
    """No command is run within this block."""
    before, os.environ[NO_PIPES] = os.environ.get(NO_PIPES, ""), "1"
    try:
        yield
    finally:
        os.environ[NO_PIPES] = before


@cache
def _shell() -> list[str]:
    """With pipefail, a failure early in `a | b` is seen too."""
    import shutil

    bash = shutil.which("bash")
    return [bash, "-o", "pipefail", "-c"] if bash else ["/bin/sh", "-c"]


class Command:
    """A running shell command, in a process group of its own so that all its parts can be stopped."""

    def __init__(self, text: str, piped: Literal["stdin", "stdout"], share_stdin: bool = True) -> None:
        import subprocess

        self.text = text.strip()
        if os.environ.get(NO_PIPES, "") not in ("", "0"):
            raise InputError(
                f"the command '{self.text}' was not run, since --allow-pipes=false or {NO_PIPES} forbids pipes; "
                "name a file instead, or allow them if you trust this input"
            )
        try:
            self.process = subprocess.Popen(
                [*_shell(), self.text],
                stdin=subprocess.PIPE if piped == "stdin" else None if share_stdin else subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped == "stdout" else None,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot start the command {self.text[:200]!r}: {cause}; run it by hand") from None
        stream = self.process.stdin or self.process.stdout
        assert stream is not None
        self.stream = stream

    def failure(self, timeout: float | None = None) -> str | None:
        """Wait for the command, and describe its failure if it failed.

        A broken pipe is none: it is how `producer | head` ends, and how a producer ends that we stopped reading.
        """
        import subprocess

        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout)
        status = self.process.returncode
        if not status or status in _BROKEN_PIPE:
            return None
        ending = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        remedy = "install its program, or put it on PATH" if status == _NOT_FOUND else "run it by hand to see why"
        return f"the command '{self.text}' {ending}; {remedy}"

    def stop(self) -> None:
        """End the command and its children, unless it has been seen to end."""
        if self.process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
