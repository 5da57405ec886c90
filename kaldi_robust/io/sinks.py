"""Writing to what Kaldi calls a wxfilename: a file, `-`, or `| command`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import IO

from kaldi_robust.errors import InputError, OptionError, OutputError, warn
from kaldi_robust.io.pipes import Command
from kaldi_robust.io.staging import Staging, can_be_staged, has_content, is_open_already

_STDOUT = 1
_BUFFER_BYTES = 1 << 18  # nobody reads a file while it is aside, so many entries can share a write


class Sink:
    """A byte stream that counts what it writes, and whose failures say where they happened."""

    def __init__(self, stream: IO[bytes], name: str, command: Command | None = None) -> None:
        self.name = name
        self.offset = 0
        self._stream = stream
        self._command = command

    def _explain(self, error: OSError) -> OSError:
        if not isinstance(error, BrokenPipeError):
            return OutputError(f"cannot write {self.name}: {error.strerror}; fix that and rerun")
        failure = self._command.failure() if self._command else None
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


class _ReplacingSink(Sink):
    """A file that keeps its old content until the first write, so that a refusal after opening it loses nothing."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        super().__init__(stream, name)
        self.write = self._write_first  # type: ignore[method-assign]

    def _write_first(self, data: bytes | memoryview) -> None:
        del self.write
        try:
            if os.fstat(self._stream.fileno()).st_size:  # which a device or a named pipe has not
                self._stream.truncate(0)
        except OSError as error:
            raise self._explain(error) from None
        self.write(data)


def is_file_output(name: str) -> bool:
    """Whether writing `name` writes a file."""
    return name not in ("", "-") and not name.lstrip().startswith("|")


@contextmanager
def _closing(sink: Sink, stream: IO[bytes]) -> Iterator[Sink]:
    """Close the sink's stream after the block. If the block succeeds, a failure to write the rest is reported."""
    try:
        yield sink
        sink.write(b"")  # an empty output replaces the old one too
        sink.flush()
        try:
            stream.close()  # on a network file system, this is where a full disk shows
        except OSError as error:
            raise OutputError(f"cannot finish {sink.name}: {error.strerror}; fix that and rerun") from None
    finally:
        with suppress(OSError):
            stream.close()


def _create(path: str | int, name: str, staging: Staging | None = None) -> IO[bytes]:
    """Open a path or a descriptor without truncating it, or with `staging` the file that will become `name`."""
    try:
        if staging:
            return open(staging.create(name), "wb", _BUFFER_BYTES, closefd=False)
        if isinstance(path, int):
            return open(path, "wb", closefd=False)
        return open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb")
    except OutputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise OutputError(f"cannot create {name}: {cause}; check that its folder exists and is writable") from None


@contextmanager
def open_draft(path: str, name: str) -> Iterator[Sink]:
    """A new file that nobody reads until it is renamed. Messages call it `name`."""
    stream = _create(path, name)
    with _closing(Sink(stream, name), stream) as sink:
        yield sink


@contextmanager
def _command_input(name: str) -> Iterator[Sink]:
    command = Command(name.lstrip()[1:], "stdin")
    try:
        with _closing(Sink(command.stream, f"'{name}'", command), command.stream) as sink:
            yield sink
        if failure := command.failure():
            raise OutputError(failure)
    finally:
        command.failure(timeout=1)  # time to keep what it has been sent
        command.stop()


@contextmanager
def open_output(name: str, staging: Staging | None = None, in_place: bool = False) -> Iterator[Sink]:
    """Open a wxfilename. A regular file keeps its old content until the block succeeds, or until `staging` commits.

    With `in_place`, it shows what is written at once.
    """
    if name.rstrip().endswith("|"):
        raise OptionError(f"'{name}' is an input pipe; to write to a command, put the '|' before it")
    if name in ("", "-"):
        stream = _create(_STDOUT, "standard output")
        with _closing(Sink(stream, "standard output"), stream) as sink:
            yield sink
    elif not is_file_output(name):
        with _command_input(name) as sink:
            yield sink
    elif not in_place and can_be_staged(name):
        with closing(Staging()) as own:
            stream = _create(name, name, staging or own)
            with _closing(Sink(stream, name), stream) as sink:
                yield sink
            own.commit()
    else:
        stream = _create(name, name)
        with _closing(_ReplacingSink(stream, name), stream) as sink:
            yield sink


@contextmanager
def _live_replacement(name: str, head_bytes: int, staging: Staging) -> Iterator[Sink]:
    """A live output that is written beside an earlier file, and kept under another name if the run fails."""
    if not can_be_staged(name):
        raise OutputError(f"{name} or its folder cannot be written, and a live run would risk it; name a new file")
    stream = _create(name, name, staging)
    sink = Sink(stream, name)
    try:
        with _closing(sink, stream):
            yield sink
        if sink.offset <= head_bytes:
            raise InputError(f"no audio arrived, so {name} is left as it was; check the command that gives it")
    except BaseException:
        sink.name = ""
        if sink.offset > head_bytes:
            (sink.name,) = staging.keep("interrupted")
            warn(f"{name} is left as it was, and what has arrived is in {sink.name}")
        raise
    sink.name = ""  # which it stays if the commit fails
    staging.commit()
    sink.name = name


@contextmanager
def open_live_output(name: str, head_bytes: int) -> Iterator[Sink]:
    """Open a wxfilename for what cannot be made again, so that a failure loses neither that nor an earlier file.

    A new file shows what is written at once. An earlier one is replaced only by a run that ends well, with more than
    a header of `head_bytes`. In the end, the sink's name is that of the file that holds its bytes, or else empty.
    """
    is_file = is_file_output(name) and not is_open_already(name)
    with closing(Staging()) as staging:
        if is_file and has_content(name):
            output = _live_replacement(name, head_bytes, staging)
        else:
            if is_file and can_be_staged(name):
                _create(name, name, staging).close()  # for its lock
            output = open_output(name, in_place=True)
        with output as sink:
            yield sink
