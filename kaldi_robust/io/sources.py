"""Reading from what Kaldi calls an rxfilename: a file, `file:offset`, `-`, or `command |`."""

from __future__ import annotations

import os
import stat
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from kaldi_robust.errors import InputError
from kaldi_robust.io.pipes import Command
from kaldi_robust.io.specifiers import split_offset

MAX_LINE_BYTES = 1 << 26
_PIECE_BYTES = 1 << 22
_GRACE_SECONDS = 1.0  # for a command whose output was bad to exit, so that its status can be reported


class Source:
    """A byte stream with look-ahead. It never allocates much more than the stream really holds."""

    def __init__(self, stream: IO[bytes], name: str, offset: int = 0, size: int | None = None) -> None:
        self.name = name
        self.offset = offset
        """The position of the next byte."""
        self.size = size
        """The length of a regular file; None for a pipe."""
        self._stream = stream
        self._ahead = b""

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, or fewer at the end, without consuming them."""
        if len(self._ahead) < count:
            self._ahead += self._stream.read(count - len(self._ahead))
        return self._ahead[:count]

    def read(self, count: int = sys.maxsize) -> bytes:
        """The next `count` bytes, or fewer at the end."""
        if not self._ahead and count <= _PIECE_BYTES:
            data = self._stream.read(count)
            self.offset += len(data)
            return data
        data, self._ahead = self._ahead[:count], self._ahead[count:]
        pieces, missing = [data] if data else [], count - len(data)
        while missing > 0:
            limit = _PIECE_BYTES if self.size is None else max(self.size - self.offset, 1 << 12)
            pieces.append(self._stream.read(min(missing, limit)))
            if len(pieces[-1]) < min(missing, limit):
                break
            missing -= len(pieces[-1])
        data = b"".join(pieces)
        self.offset += len(data)
        return data

    def read_exactly(self, count: int, what: str) -> bytes:
        """The next `count` bytes, which hold `what`."""
        available = count if self.size is None else max(self.size - self.offset, 0)
        if available >= count:
            data = self.read(count)
            if len(data) == count:
                return data
            available = len(data)
        raise InputError(f"{what} needs {count} bytes but only {available} follow; the data is truncated or damaged")

    def readline(self) -> bytes:
        """The next line with its line feed; empty at the end."""
        line, newline, self._ahead = self._ahead.partition(b"\n")
        line += newline or self._stream.readline(MAX_LINE_BYTES)
        if len(line) >= MAX_LINE_BYTES:
            raise InputError(f"a line of {self.name} is over {MAX_LINE_BYTES} bytes long; is it really a text file?")
        self.offset += len(line)
        return line

    def unread(self, data: bytes) -> None:
        """Put back bytes that were just read."""
        self._ahead = data + self._ahead
        self.offset -= len(data)


def is_command(name: str) -> bool:
    """Whether reading `name` runs a shell command."""
    return name.rstrip().endswith("|")


@contextmanager
def _command_output(name: str, share_stdin: bool) -> Iterator[Source]:
    command = Command(name.rstrip()[:-1], stdin=None if share_stdin else subprocess.DEVNULL, stdout=subprocess.PIPE)
    stream = command.process.stdout
    assert stream is not None
    try:
        try:
            with stream:
                yield Source(stream, f"'{name}'")
                stream.read(_PIECE_BYTES)  # trailing chunks; some tools report a closed pipe as a failure
        except InputError as error:
            failure = command.failure(_GRACE_SECONDS)
            if failure:
                raise InputError(f"{failure} (and in its output, {error})") from None
            raise
        if failure := command.failure():
            raise InputError(failure)
    finally:
        command.stop()


@contextmanager
def open_input(name: str, share_stdin: bool = True) -> Iterator[Source]:
    """Open an rxfilename. Leaving the block raises if a command behind it failed.

    Commands in scp files do not share standard input: ffmpeg, for one, would eat a table arriving there.
    """
    if name in ("", "-"):
        yield Source(sys.stdin.buffer, "standard input")
        return
    if "\0" in name:
        raise InputError(f"{name[:40]!r} is not a file name; is a binary archive being read as 'scp:'?")
    if is_command(name):
        with _command_output(name, share_stdin) as source:
            yield source
        return
    path, offset = split_offset(name)
    try:
        with open(path, "rb") as stream:
            status = os.fstat(stream.fileno())
            size = status.st_size if stat.S_ISREG(status.st_mode) else None
            if offset:
                stream.seek(offset)
            yield Source(stream, path, offset, size)
    except OSError as error:
        if error.errno is None or isinstance(error, BrokenPipeError):  # ours, from the body of the block
            raise
        hint = "check the path" if os.path.isabs(path) else f"check the path, which is relative to {os.getcwd()}"
        if isinstance(error, FileNotFoundError) and " -" in path:
            hint = "a command must end with '|'"
        raise InputError(f"cannot read {path}: {error.strerror}; {hint}") from None
