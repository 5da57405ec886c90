"""Shell commands at either end of a stream. No failure is missed, and no child is left running.

This is the only place that starts a shell, and it gives the shell nothing but the command as the user wrote it,
or each stage of it. `subprocess` is imported on first use, since most runs have no pipe.
"""

from __future__ import annotations

import os
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import IO, TYPE_CHECKING, Any, Literal
from weakref import WeakSet

from kaldi_robust.errors import InputError

if TYPE_CHECKING:
    from subprocess import Popen

NO_PIPES = "KALDI_ROBUST_NO_PIPES"
"""The environment variable that forbids commands. Unlike an option, it also reaches scripts and the Python API."""

_BROKEN_PIPE = (-signal.SIGPIPE, 128 + signal.SIGPIPE)
_NOT_FOUND = 127
_PATIENCE_SECONDS = 1

# A quoted string, an escaped character, a redirection of a descriptor, or any one character.
_TOKEN = r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.|[<>]&|."""
_NOT_PLAIN = ";&(){}`#!\n'\""  # tokens that make a command more than a pipeline; a lone quote is one that never closes

_commands: WeakSet[Command] = WeakSet()


@contextmanager
def pipes_forbidden() -> Iterator[None]:
    """No command is run within this block."""
    before = os.environ.get(NO_PIPES, "")
    os.environ[NO_PIPES] = "1"
    try:
        yield
    finally:
        os.environ[NO_PIPES] = before


def pipes_allowed() -> bool:
    return os.environ.get(NO_PIPES, "") in ("", "0")


def _stages(text: str) -> list[str]:
    """The stages of a plain pipeline. Any other command is one stage."""
    tokens = re.findall(_TOKEN, text, re.DOTALL)
    if not set(tokens).isdisjoint(_NOT_PLAIN) or re.search(r">\||\$\(|`|\0", text):
        return [text]
    stages = [""]
    for token in tokens:
        if token == "|":
            stages.append("")
        else:
            stages[-1] += token
    return stages if all(map(str.strip, stages)) else [text]  # `a || b` seems to have an empty stage


@cache
def _shell() -> list[str]:
    """The words that run a command. With bash's pipefail, a failure early in `a | b` is seen too."""
    import shutil

    bash = shutil.which("bash")
    return [bash, "-o", "pipefail", "-c"] if bash else ["/bin/sh", "-c"]


def _is_drained(pipe: IO[bytes], seconds: float | None) -> bool:
    """Whether a pipe's writer closes it within that time, and leaves nothing unread."""
    import select

    poll = select.poll()
    poll.register(pipe, select.POLLIN)
    if not poll.poll(None if seconds is None else 1000 * seconds):
        return False
    return not os.read(pipe.fileno(), 1)


class Command:
    """A running shell command. Each stage has a process group of its own, so that all its parts can be stopped.

    The stages of an input pipeline are started one by one, and the pipes between them stay open here. That shows
    whether a stage failed by itself, or only because the next had read enough, for which each tool has another status.
    """

    def __init__(
        self, text: str, piped: Literal["stdin", "stdout"], share_stdin: bool = True, from_user: bool = False
    ) -> None:
        """A command `from_user` was typed as one, and not found in a table, so forbidding pipes does not stop it."""
        self.text = text.strip()
        if not (from_user or pipes_allowed()):
            raise InputError(
                f"the command '{self.text}' was not run, since --allow-pipes=false or {NO_PIPES} forbids pipes; "
                "name a file instead, or allow them if you trust this input"
            )
        self._processes: list[Popen[bytes]] = []
        self._status: int | None = None
        _commands.add(self)
        try:
            self.stream = self._start_consumer() if piped == "stdin" else self._start_producer(share_stdin)
        except (OSError, ValueError) as error:
            self.stop()
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot start the command {self.text[:200]!r}: {cause}; run it by hand") from None

    def _start(self, stage: str, stdin: Any, stdout: Any) -> Any:
        import subprocess

        process = subprocess.Popen([*_shell(), stage], stdin=stdin, stdout=stdout, start_new_session=True)
        self._processes.append(process)
        return process

    def _start_consumer(self) -> IO[bytes]:
        """Start the whole command, and return the pipe to it."""
        import subprocess

        return self._start(self.text, stdin=subprocess.PIPE, stdout=None).stdin

    def _start_producer(self, share_stdin: bool) -> IO[bytes]:
        """Start each stage on the output of the one before, and return the pipe from the last."""
        import subprocess

        pipe: Any = None if share_stdin else subprocess.DEVNULL
        for stage in _stages(self.text):
            pipe = self._start(stage, stdin=pipe, stdout=subprocess.PIPE).stdout
        return pipe

    def _wait(self, timeout: float | None) -> int:
        """The status of the first stage that failed, or 0. Those after it may have failed only for lack of input."""
        failed = 0
        for process in reversed(self._processes):
            patience = _PATIENCE_SECONDS if failed else timeout
            if process is not self._processes[-1] and process.stdout and not _is_drained(process.stdout, patience):
                break  # the rest of its output was not wanted
            status = process.wait(timeout)
            if status and status not in _BROKEN_PIPE:
                failed = status
        return failed

    def failure(self, timeout: float | None = None) -> str | None:
        """Wait for the command, and describe its failure if it failed.

        A broken pipe is no failure: it is how a producer ends that we stopped reading.
        """
        import subprocess

        if self._status is None:
            with suppress(subprocess.TimeoutExpired):
                self._status = self._wait(timeout)
        if not self._status:
            return None
        remedy = "install its program, or put it on PATH" if self._status == _NOT_FOUND else "run it by hand to see why"
        return f"the command '{self.text}' {self.ending()}; {remedy}"

    def ending(self) -> str:
        """How the command ended, in words. Call `failure` first, which waits for that."""
        status = self._status or 0
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"

    def kill(self) -> None:
        """Kill the stages and their children, unless they have been seen to end."""
        for process in self._processes:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)

    def stop(self) -> None:
        """Kill what still runs, wait for it, and close the pipes between the stages."""
        self.kill()
        for process in self._processes:
            process.wait()
            if process.stdout and process is not self._processes[-1]:
                process.stdout.close()


def kill_commands() -> None:
    """Kill all commands, before the process ends without unwinding. Any thread may call this."""
    for command in list(_commands):
        command.kill()
