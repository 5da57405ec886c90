"""Files that are written aside. Only the process that holds an output folder gives them their names."""

from __future__ import annotations

import os
from collections.abc import Iterable
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.corpus.ledger import Stamp
from kaldi_robust.io.sinks import open_draft
from kaldi_robust.io.staging import PARTIAL

_BLOCK_BYTES = 1 << 18
_numbers = count()


def digest_of(path: str | Path) -> str:
    """A digest of a file's bytes, short enough for a name."""
    digest = sha256()
    with open(path, "rb", buffering=0) as file:
        while block := file.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()[:20]


class Draft(NamedTuple):
    """A whole file that waits for its name."""

    path: Path
    name: str
    """Its final name below the output folder."""
    digest: str
    is_named_for_bytes: bool = False


def named_for_bytes(path: Path, stem: str, ending: str) -> Draft:
    """A draft with a digest in its name, so that writing it can never change what an existing list points at."""
    digest = digest_of(path)
    return Draft(path, f"{stem}.{digest}.{ending}", digest, is_named_for_bytes=True)


def stamp_of(path: str | Path, digest: str = "", follow_links: bool = True) -> Stamp:
    status = os.stat(path, follow_symlinks=follow_links)
    return Stamp(status.st_size, status.st_mtime_ns, digest)


class Drafts:
    """The files of one task."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self.files: list[Draft] = []
        self.is_final = True
        """A task that met a fault which may pass clears this, and the next run does it again."""

    def new_path(self) -> Path:
        """An absolute path to write to. What is there counts only once it is kept."""
        self._scratch.mkdir(parents=True, exist_ok=True)
        return self._scratch / f"{os.getpid()}.{next(_numbers)}{PARTIAL}"

    def keep(self, path: Path, name: str) -> None:
        """Count a finished file among the task's, under that name."""
        self.files.append(Draft(path, name, digest_of(path)))

    def keep_by_digest(self, path: Path, stem: str, ending: str) -> None:
        """Count a finished file among the task's, under a name that has its digest."""
        self.files.append(named_for_bytes(path, stem, ending))

    def write(self, name: str, chunks: Iterable[bytes]) -> None:
        path = self.new_path()
        with open_draft(str(path), name) as sink:
            for chunk in chunks:
                sink.write(chunk)
        self.keep(path, name)
