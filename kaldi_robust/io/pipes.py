"""Shell commands at either end of a stream. No failure is missed, and no child is left running."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from functools import cache

_BROKEN_PIPE = (-signal.SIGPIPE, 128 + signal.SIGPIPE)


@cache
def _shell() -> list[str]:
    """With pipefail, a failure early in `a | b` is seen too."""
    bash = shutil.which("bash")
    return [bash, "-o", "pipefail", "-c"] if bash else ["/bin/sh", "-c"]


class Command:
    """A running shell command, in a process group of its own so that all its parts can be stopped."""

    def __init__(self, text: str, *, stdin: int | None = None, stdout: int | None = None) -> None:
        self.text = text.strip()
        self.process = subprocess.Popen([*_shell(), self.text], stdin=stdin, stdout=stdout, start_new_session=True)

    def failure(self, timeout: float | None = None) -> str | None:
        """Wait for the command, and describe its failure if it failed.

        A broken pipe is none: it is how `producer | head` ends, and how a producer ends that we stopped reading.
        """
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout)
        status = self.process.returncode
        if not status or status in _BROKEN_PIPE:
            return None
        ending = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"the command '{self.text}' {ending}; run it by hand to see why"

    def stop(self) -> None:
        """End the command and its children, unless it has been seen to end."""
        if self.process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
