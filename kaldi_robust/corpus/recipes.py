"""A recipe is a digest of all that a result was made from. A result is up to date while its recipe is the same."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from kaldi_robust.digest import blake2b


@cache
def release() -> str:
    """A digest of this package. Its version would not do, since it is installed from any commit.

    Its data counts by size alone, since new weights get a new name.
    """
    digest = blake2b(digest_size=16)
    for parent, folders, files in os.walk(Path(__file__).parents[1]):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        for name in sorted(files):
            if name.startswith("."):
                continue
            path = os.path.join(parent, name)
            if name.endswith(".py"):
                with open(path, "rb", buffering=0) as file:
                    digest.update(file.read())
            else:
                digest.update(b"%d" % os.path.getsize(path))
    return digest.hexdigest()


def describe_files(paths: Iterable[str | os.PathLike[str]]) -> bytes:
    """What changes when those files do, found without reading them. Names of no file count for nothing."""
    marks = []
    for path in paths:
        try:
            status = os.stat(path)
        except (OSError, ValueError):
            continue
        if stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode):
            marks.append(b" %d %d %d %d" % (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return b"".join(marks)


def recipe_of(*facts: object) -> str:
    """A digest of this release and the facts. Each is bytes, or a value whose `repr` changes if the result would."""
    parts = (fact if isinstance(fact, bytes) else ascii(fact).encode() for fact in facts)
    return blake2b(b"\0".join([release().encode(), *parts]), digest_size=16).hexdigest()
