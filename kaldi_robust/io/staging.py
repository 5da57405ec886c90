"""Files that are written aside, and take their names together once the run has succeeded."""

from __future__ import annotations

import errno
import fcntl
import itertools
import os
import stat
from contextlib import ExitStack, suppress
from typing import NamedTuple

import kaldi_robust.signals as signals
from kaldi_robust.errors import OutputError

PARTIAL = ".partial"
"""Ends the name of a file that is still being written."""

_NAME_BYTES = 240  # leaves room for the dot and the ending within a name's 255
_COPY_BYTES = 1 << 22
_ACCESS_LIST = "system.posix_acl_access"


class _File(NamedTuple):
    descriptor: int
    aside: str
    final: str


def has_content(name: str) -> bool:
    return os.path.isfile(name) and os.path.getsize(name) > 0


def is_open_already(name: str) -> bool:
    """Whether a name stands for an open descriptor, as /dev/stdout does."""
    return os.path.abspath(name).startswith(("/dev/fd/", "/dev/std", "/proc/"))


def can_be_staged(name: str) -> bool:
    """Whether a file of this name may be replaced."""
    if "\0" in name or is_open_already(name):
        return False
    if not os.path.exists(name):
        return not name.endswith("/")
    folder = os.path.dirname(os.path.realpath(name))
    return os.path.isfile(name) and os.access(name, os.W_OK) and os.access(folder, os.W_OK)


def _lock(descriptor: int, path: str) -> bool:
    """Lock the open file at `path`. The result is False if another writer has it, or has just renamed it."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:
        return True  # not every file system has locks


def _free_name(path: str, label: str) -> str:
    """The first of STEM.label.ENDING, STEM.label1.ENDING and so on that no file has."""
    stem, ending = os.path.splitext(path)
    names = (f"{stem}.{label}{number or ''}{ending}" for number in itertools.count())
    return next(name for name in names if not os.path.lexists(name))


class Staging:
    """The files of one run, while they are aside.

    Each has one fixed name meanwhile, so what a killed run left is taken over by the next.
    """

    def __init__(self) -> None:
        self._files: list[_File] = []

    def create(self, name: str) -> int:
        """The descriptor of an empty file that will become `name`, or what that links to."""
        final = os.path.realpath(name)
        folder, base = os.path.split(os.fsencode(final))
        aside = os.fsdecode(os.path.join(folder, b"." + base[-_NAME_BYTES:] + PARTIAL.encode()))
        descriptor = os.open(aside, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        if not _lock(descriptor, aside):
            os.close(descriptor)
            raise OutputError(f"{name} is being written already; give each output and run a file of its own")
        self._files.append(_File(descriptor, aside, final))
        os.ftruncate(descriptor, 0)
        with suppress(OSError):
            take_after(descriptor, final)
        return descriptor

    def replaced(self) -> list[str]:
        """The earlier files that `commit` would replace."""
        return [file.final for file in self._files if has_content(file.final)]

    def commit(self) -> None:
        """Give the files their names. If there are earlier ones to lose, the new ones reach the disk first."""
        names = " and ".join(file.final for file in self._files)
        finished = False
        try:
            with ExitStack() as stack:
                earlier = self.replaced()
                for path in earlier:
                    with suppress(PermissionError):  # while they are open, no rename waits for their blocks to be freed
                        stack.callback(os.close, os.open(path, os.O_RDONLY))
                for file in self._files:
                    os.close(os.dup(file.descriptor))  # on a network file system, this is where a full disk shows
                    if earlier:
                        sync(file.descriptor)
                signals.check()
                stack.enter_context(signals.held())
                finished = True
                while self._files:
                    _put_in_place(self._files[0])
                    os.close(self._files.pop(0).descriptor)
        except OSError as error:
            remedy = f"the finished output is in {' and '.join(self.keep('new'))}" if finished else "fix that and rerun"
            raise OutputError(f"cannot finish {names}: {error.strerror}; {remedy}") from None

    def keep(self, label: str) -> list[str]:
        """Keep each file beside its final place, under a free name with that label, and return those names."""
        kept = []
        for file in self._files:
            name = _free_name(file.final, label)
            try:
                os.rename(file.aside, name)
            except OSError:
                name = file.aside
            kept.append(name)
            os.close(file.descriptor)
        self._files.clear()
        return kept

    def close(self) -> None:
        """Remove what was not committed or kept."""
        while self._files:
            file = self._files.pop()
            with suppress(OSError):
                os.unlink(file.aside)
            with suppress(OSError):
                os.close(file.descriptor)


def take_after(descriptor: int, path: str) -> None:
    """Give a file the group, the access list, the mode and the owner of another, as far as that is allowed."""
    status = os.stat(path)
    with suppress(OSError):
        os.fchown(descriptor, -1, status.st_gid)
    with suppress(OSError, AttributeError):
        os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(path, _ACCESS_LIST))
    os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
    os.fchown(descriptor, status.st_uid, -1)


def _put_in_place(file: _File) -> None:
    """Rename a file to its final name, or copy it there if the earlier file must or can only be written in place.

    That holds for one with hard links or a mount of its own, and for another user's in a sticky folder.
    """
    exists = os.path.isfile(file.final)
    try:
        if not exists or os.stat(file.final).st_nlink == 1:
            os.replace(file.aside, file.final)
            return
    except OSError as error:
        if not exists or error.errno not in (errno.EBUSY, errno.EXDEV, errno.EPERM, errno.EACCES):
            raise
    with open(os.open(file.final, os.O_WRONLY), "wb") as target:
        while data := os.pread(file.descriptor, _COPY_BYTES, target.tell()):
            target.write(data)
        target.truncate()
        sync(target.fileno())
    with suppress(OSError):
        os.unlink(file.aside)


def sync(descriptor: int) -> None:
    """Return only when a file's bytes would survive a power cut."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system offers it
            raise
