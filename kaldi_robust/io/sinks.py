"""Writing to what Kaldi calls a wxfilename: a file, `-`, or `| command`."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from kaldi_robust.errors import OptionError, OutputError
from kaldi_robust.io.pipes import Command


class Sink:
    """A byte stream that counts what it writes, and whose failures say where they happened."""

    def __init__(self, stream: IO[bytes], name: str, command: Command | None = None) -> None:
        self.name = name
        self.offset = 0
        self._stream, self._command = stream, command

    def _explain(self, error: OSError) -> OSError:
        if not isinstance(error, BrokenPipeError):
            return OutputError(
                f"cannot write {self.name}: {error.strerror}; the output is incomplete, so fix that and rerun"
            )
        failure = self._command and self._command.failure()
        return OutputError(failure) if failure else error

    def write(self, data: bytes | memoryview) -> None:
        try:
            self.offset += self._stream.write(data)
        except OSError as error:
            raise self._explain(error) from None

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            raise self._explain(error) from None


def is_file_output(name: str) -> bool:
    """Whether writing `name` writes a file."""
    return name not in ("", "-") and not name.lstrip().startswith("|")


@contextmanager
def _closing(stream: IO[bytes], name: str, command: Command | None = None) -> Iterator[Sink]:
    sink = Sink(stream, name, command)
    try:
        yield sink
        sink.flush()
        try:
            stream.close()  # on a network file system, this is where a full disk shows
        except OSError as error:
            raise OutputError(f"cannot finish {name}: {error.strerror}; fix that and rerun") from None
    finally:
        with suppress(OSError):
            stream.close()


def _create(path: str, name: str) -> IO[bytes]:
    try:
        return open(path, "wb")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise OutputError(f"cannot create {name}: {cause}; check that its folder exists and is writable") from None


@contextmanager
def open_output(name: str, atomic: bool = False) -> Iterator[Sink]:
    """Open a wxfilename. With `atomic`, a file keeps its old content unless the block succeeds."""
    if name.rstrip().endswith("|"):
        raise OptionError(f"'{name}' is an input pipe; to write to a command, put the '|' before it")
    if name in ("", "-"):
        with _closing(open(sys.stdout.fileno(), "wb", closefd=False), "standard output") as sink:
            yield sink
    elif not is_file_output(name):
        command = Command(name.lstrip()[1:], stdin=subprocess.PIPE)
        assert command.process.stdin is not None
        try:
            with _closing(command.process.stdin, f"'{name}'", command) as sink:
                yield sink
            if failure := command.failure():
                raise OutputError(failure)
        finally:
            command.failure(timeout=1)  # time to keep what it has been sent
            command.stop()
    elif atomic and (os.path.isfile(name) or not os.path.exists(name)):
        final = os.path.realpath(name)
        partial = f"{final}.{os.getpid()}.partial"
        try:
            with _closing(_create(partial, name), name) as sink:
                yield sink
            os.replace(partial, final)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(partial)
    else:
        with _closing(_create(name, name), name) as sink:
            yield sink
