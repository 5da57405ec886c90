"""Shell commands at either end of a stream. No failure is missed, and no child is left running.

This is the only place that starts a shell, and it gives the shell nothing but the command as the user wrote it,
or each stage of it.
`subprocess` is imported on first use, since most runs have no pipe.
"""

from __future__ import annotations

import os
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Literal
from weakref import WeakSet

from kaldi_robust.errors import InputError

NO_PIPES = "KALDI_ROBUST_NO_PIPES"
"""The environment variable that forbids commands. Unlike an option, it also reaches scripts and the Python API."""

_BROKEN_PIPE = (-signal.SIGPIPE, 128 + signal.SIGPIPE)
_NOT_FOUND = 127
_PATIENCE_SECONDS = 1

_commands: WeakSet[Command] = WeakSet()


@contextmanager
def pipes_forbidden() -> Iterator[None]:
    """No command is run within this block."""
    before, os.environ[NO_PIPES] = os.environ.get(NO_PIPES, ""), "1"
    try:
        yield
    finally:
        os.environ[NO_PIPES] = before


def pipes_allowed() -> bool:
    return os.environ.get(NO_PIPES, "") in ("", "0")


def _stages(text: str) -> list[str]:
    """The stages of a plain pipeline. Any other command is one stage."""
    tokens = re.findall(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.|[<>]&|.""", text, re.DOTALL)
    stages = "".join("\0" if token == "|" else token for token in tokens).split("\0")
    is_plain = set(tokens).isdisjoint(";&(){}`#!\n'\"") and not re.search(r">\||\$\(|`|\0", text)
    return stages if is_plain and all(map(str.strip, stages)) else [text]


@cache
def _shell() -> list[str]:
    """With pipefail, a failure early in `a | b` is seen too."""
    import shutil

    bash = shutil.which("bash")
    return [bash, "-o", "pipefail", "-c"] if bash else ["/bin/sh", "-c"]


class Command:
    """A running shell command. Each stage has a process group of its own, so that all its parts can be stopped.

    The stages of an input pipeline are started one by one, and the pipes between them stay open here. That shows
    whether a stage failed by itself, or only because the next had read enough, for which each tool has another status.
    """

    def __init__(
        self, text: str, piped: Literal["stdin", "stdout"], share_stdin: bool = True, from_user: bool = False
    ) -> None:
        """A command `from_user` was typed as one, and not found in a table, so forbidding pipes does not stop it."""
        import subprocess

        self.text = text.strip()
        if not (from_user or pipes_allowed()):
            raise InputError(
                f"the command '{self.text}' was not run, since --allow-pipes=false or {NO_PIPES} forbids pipes; "
                "name a file instead, or allow them if you trust this input"
            )
        self._processes: list[subprocess.Popen[bytes]] = []
        self._status: int | None = None
        _commands.add(self)
        stdin: Any = subprocess.PIPE if piped == "stdin" else None if share_stdin else subprocess.DEVNULL
        try:
            for stage in _stages(self.text) if piped == "stdout" else [self.text]:
                stdout = subprocess.PIPE if piped == "stdout" else None
                process = subprocess.Popen([*_shell(), stage], stdin=stdin, stdout=stdout, start_new_session=True)
                self._processes.append(process)
                stdin = process.stdout
        except (OSError, ValueError) as error:
            self.stop()
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot start the command {self.text[:200]!r}: {cause}; run it by hand") from None
        stream = process.stdin or process.stdout
        assert stream is not None
        self.stream = stream

    def _wait(self, timeout: float | None) -> int:
        """The status of the first stage that failed, or 0. Those after it may have failed only for lack of input."""
        import select

        failed = 0
        for process in reversed(self._processes):
            if process is not self._processes[-1] and process.stdout:
                poll, patience = select.poll(), _PATIENCE_SECONDS if failed else timeout
                poll.register(process.stdout, select.POLLIN)
                if not poll.poll(patience and 1000 * patience) or os.read(process.stdout.fileno(), 1):
                    break  # the rest of its output was not wanted
            if (status := process.wait(timeout)) and status not in _BROKEN_PIPE:
                failed = status
        return failed

    def failure(self, timeout: float | None = None) -> str | None:
        """Wait for the command, and describe its failure if it failed.

        A broken pipe is none: it is how a producer ends that we stopped reading.
        """
        import subprocess

        if self._status is None:
            with suppress(subprocess.TimeoutExpired):
                self._status = self._wait(timeout)
        if not (status := self._status):
            return None
        remedy = "install its program, or put it on PATH" if status == _NOT_FOUND else "run it by hand to see why"
        return f"the command '{self.text}' {self.ending()}; {remedy}"

    def ending(self) -> str:
        """How it ended, once `failure` has seen that."""
        status = self._status or 0
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"

    def kill(self) -> None:
        """The stages and their children, unless they have been seen to end."""
        for process in self._processes:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)

    def stop(self) -> None:
        self.kill()
        for process in self._processes:
            process.wait()
            if process.stdout and process is not self._processes[-1]:
                process.stdout.close()


def kill_commands() -> None:
    """For a process that is about to end without unwinding. Any thread may call it."""
    for command in list(_commands):
        command.kill()
