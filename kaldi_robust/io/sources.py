"""Reading from a file, or from what Kaldi calls an rxfilename: a file, `file:offset`, `-`, or `command |`."""

from __future__ import annotations

import io
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import IO

from kaldi_robust.errors import InputError
from kaldi_robust.io.file_lines import file_in_line
from kaldi_robust.io.limits import MAX_LINE_BYTES, MAX_VALUE_BYTES
from kaldi_robust.io.pipes import Command
from kaldi_robust.io.specifiers import split_offset

Place = str | os.PathLike[str]
"""Text is an rxfilename, which a user wrote. A path is a file and is never parsed, whatever its name."""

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
        if count <= len(self._ahead):
            data, self._ahead = self._ahead[:count], self._ahead[count:]
        else:
            data = self._read_long(count)
            self._ahead = b""
        self.offset += len(data)
        return data

    def _read_long(self, count: int) -> bytes:
        """Read more than the look-ahead, which is included.

        The buffer grows in place as data arrives, so a false count costs nothing and a true one is held once.
        """
        if self.size:
            count = min(count, max(self.size - self.offset, len(self._ahead)))
            if count > MAX_VALUE_BYTES:
                raise self.over_the_limit()
            if not self._ahead:
                return self._stream.read(count)
        buffer = io.BytesIO()
        buffer.write(self._ahead)
        while buffer.tell() <= MAX_VALUE_BYTES:
            piece = self._stream.read(min(count - buffer.tell(), _PIECE_BYTES))
            if not piece:
                return buffer.getvalue()
            buffer.write(piece)
        raise self.over_the_limit()

    def over_the_limit(self) -> InputError:
        """The error for a value that is too large to read."""
        return InputError(f"{self.name} holds a value of over {MAX_VALUE_BYTES} bytes, which is the limit; split it")

    def skip(self, count: int) -> int:
        """Pass over up to `count` bytes of a regular file, and say how many there were."""
        assert self.size is not None
        count = max(min(count, self.size - self.offset), 0)
        self.offset = self._stream.seek(self.offset + count)
        self._ahead = b""
        return count

    def confirm_end(self) -> None:
        """Raise if the stream, which has been read to its end, ended because its command failed."""

    def read_arrived(self, limit: int) -> bytes:
        """Up to `limit` bytes, waiting only for the first; none at the end."""
        if self._ahead:
            return self.read(min(limit, len(self._ahead)))
        if self.size is not None:
            return self.read(limit)
        data: bytes = self._stream.read1(limit)  # type: ignore[attr-defined]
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


class _CommandSource(Source):
    def __init__(self, command: Command, name: str) -> None:
        super().__init__(command.stream, name)
        self._command = command

    def confirm_end(self) -> None:
        if failure := self._command.failure():
            raise InputError(failure)


def is_command(name: str) -> bool:
    """Whether Kaldi would run a shell command to read `name`."""
    return name.rstrip().endswith("|")


@contextmanager
def _command_output(name: str, share_stdin: bool) -> Iterator[Source]:
    command = Command(name.rstrip()[:-1], "stdout", share_stdin)
    try:
        source = _CommandSource(command, f"'{name}'")
        try:
            with command.stream:
                yield source
                command.stream.read(_PIECE_BYTES)  # trailing chunks; some tools report a closed pipe as a failure
        except InputError as error:
            failure = command.failure(_GRACE_SECONDS)
            if failure and failure not in str(error):
                raise InputError(f"{failure} (and in its output, {error})") from None
            raise
        source.confirm_end()
    finally:
        command.stop()


_SLIPS = {
    r"^[\"'\u201c\u2018]|[\"'\u201d\u2019]$": "write the path without quotes, even if it has spaces",
    r" -": "a command must end with '|'",
    r"^[A-Za-z]:[\\/]|\\": "this looks like a Windows path, so write it as this machine has it, with '/'",
    r"^~|\$": "'~' and variables are not expanded in a file name, so write the path out",
    r"[\xa0\u2000-\u200f\u202f\u3000\ufeff]": "remove the invisible character or unusual space in it",
    r"\s#": "a list of files cannot have comments",
    r"[\udc80-\udcff]": "check the path, and that the list is saved in the encoding of the file names",
}
"""Why a path that does not exist may look right to its author."""


def _remedy(path: str, error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        for slip, remedy in _SLIPS.items():
            if re.search(slip, path):
                return remedy
    return "check the path" if os.path.isabs(path) else f"check the path, which is relative to {os.getcwd()}"


@contextmanager
def _file_content(path: str, offset: int = 0) -> Iterator[Source]:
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
        raise InputError(f"cannot read {path}: {error.strerror}; {_remedy(path, error)}") from None


def open_input(name: Place, share_stdin: bool = True) -> AbstractContextManager[Source]:
    """Open a file or an rxfilename. Leaving the block raises if a command behind it failed.

    Commands in scp files do not share standard input: ffmpeg, for one, would eat a table arriving there.
    """
    if not isinstance(name, str):
        return _file_content(os.fspath(name))
    if name in ("", "-"):
        if sys.stdin is None:
            raise InputError("standard input is closed; name a file instead of '-'")
        return nullcontext(Source(sys.stdin.buffer, "standard input"))
    if "\0" in name:
        raise InputError(f"{name[:40]!r} is not a file name; is a binary archive being read as 'scp:'?")
    if path := file_in_line(name):
        return _file_content(path)
    if is_command(name):
        return _command_output(name, share_stdin)
    return _file_content(*split_offset(name))
