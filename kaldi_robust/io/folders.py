"""Working in a folder of outputs: one run at a time, and a message for each failure of the file system."""

from __future__ import annotations

import errno
import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_robust.errors import OutputError


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Within the block, a failure of the file system becomes a message."""
    try:
        yield
    except (OutputError, BrokenPipeError):
        raise
    except OSError as error:
        place = error.filename or folder
        raise OutputError(f"cannot write {place}: {error.strerror}; fix that and rerun") from None


@contextmanager
def holding(path: Path, refusal: str) -> Iterator[None]:
    """Lock a file. The lock dies with this process, however that ends."""
    with path.open("ab") as lock:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # other errors mean a file system without locks
                raise OutputError(refusal) from None
        yield
