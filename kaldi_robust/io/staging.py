"""Files that are written aside, and take their names together once the run has succeeded."""

from __future__ import annotations

import errno
import fcntl
import os
import signal
import stat
from contextlib import ExitStack, suppress
from typing import NamedTuple

from kaldi_robust.errors import OutputError

PARTIAL = ".partial"
"""Ends the name of a file that is still being written."""

_NAME_BYTES = 240


class _File(NamedTuple):
    descriptor: int
    aside: str
    final: str


def can_be_staged(name: str) -> bool:
    """Whether a file of this name may be replaced. A name such as /dev/stdout stands for one that is open already."""
    if "\0" in name or os.path.abspath(name).startswith(("/dev/fd/", "/dev/std", "/proc/")):
        return False
    if not os.path.exists(name):
        return not name.endswith("/")
    folder = os.path.dirname(os.path.realpath(name))
    return os.path.isfile(name) and os.access(name, os.W_OK) and os.access(folder, os.W_OK)


class Staging:
    """Each file has one fixed name while it is aside, so what a killed run left is taken over by the next."""

    def __init__(self) -> None:
        self._files: list[_File] = []

    def create(self, name: str) -> int:
        """The descriptor of an empty file that will become `name`, or what that links to."""
        final = os.path.realpath(name)
        folder, base = os.path.split(os.fsencode(final))
        aside = os.fsdecode(os.path.join(folder, b"." + base[-_NAME_BYTES:] + PARTIAL.encode()))
        descriptor = os.open(aside, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(descriptor), os.stat(aside)):  # its writer finished just now
                raise BlockingIOError
        except (BlockingIOError, FileNotFoundError):
            os.close(descriptor)
            raise OutputError(f"{name} is being written already; give each output and run a file of its own") from None
        except OSError:
            pass  # not every file system has locks
        self._files.append(_File(descriptor, aside, final))
        os.ftruncate(descriptor, 0)
        with suppress(OSError):
            os.fchmod(descriptor, stat.S_IMODE(os.stat(final).st_mode))
        return descriptor

    def replaced(self) -> list[str]:
        """The earlier files that `commit` would replace."""
        return [file.final for file in self._files if os.path.isfile(file.final) and os.path.getsize(file.final)]

    def commit(self) -> None:
        """Give the files their names. If there are earlier ones to lose, the new ones reach the disk first."""
        names = " and ".join(file.final for file in self._files)
        try:
            with ExitStack() as stack:
                for path in (earlier := self.replaced()):
                    with suppress(PermissionError):  # while they are open, no rename waits for their blocks to be freed
                        stack.callback(os.close, os.open(path, os.O_RDONLY))
                for file in self._files:
                    os.close(os.dup(file.descriptor))  # on a network file system, this is where a full disk shows
                    if earlier:
                        sync(file.descriptor)
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP))
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
                for file in self._files:
                    os.replace(file.aside, file.final)
                while self._files:
                    os.close(self._files.pop().descriptor)
        except OSError as error:
            raise OutputError(f"cannot finish {names}: {error.strerror}; fix that and rerun") from None

    def close(self) -> None:
        """Remove what was not committed."""
        while self._files:
            file = self._files.pop()
            with suppress(OSError):
                os.unlink(file.aside)
            with suppress(OSError):
                os.close(file.descriptor)


def sync(descriptor: int) -> None:
    """Return only when a file's bytes would survive a power cut."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system offers it
            raise
