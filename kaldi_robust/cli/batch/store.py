"""A data directory's results on disk, written so that a kill at any moment loses only unfinished work.

An archive is named for a hash of its bytes, so writing one can never change what an existing feats.scp points at.
Each finished piece leaves a receipt, from which an interrupted run resumes. Only when all archives are safely on
disk are the lists renamed into place, feats.scp last. What nothing points at any more is deleted after that.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.errors import InputError
from kaldi_robust.io.folders import holding
from kaldi_robust.io.sinks import open_temporary
from kaldi_robust.io.staging import PARTIAL
from kaldi_robust.io.tables.reading import file_behind
from kaldi_robust.io.text import read_lines

WORK = ".make-feats"
FAILURES = "feats.failed"
BACKUP = ".backup/feats.scp"


class Receipt(NamedTuple):
    """What became of a piece. It is never read by another release, whose pieces have other fingerprints."""

    archive: str
    """A name in the folder of archives; empty if there are no entries."""
    entries: list[tuple[str, int, int, float]]
    """Each utterance's key, offset, frames and seconds."""
    failures: dict[str, str]
    frame_shift: float


def _hash_of(path: Path) -> str:
    digest = sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 18):
            digest.update(block)
    return digest.hexdigest()[:20]


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # not every file system offers it
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _places(script: Path) -> Iterator[tuple[str, str]]:
    """The keys and places of an earlier feats.scp, as far as it can be read."""
    with suppress(InputError):
        for line in read_lines(str(script)):
            words = line.fields(1)
            yield words[0], words[-1]


class Store:
    """One data directory, for one type of features."""

    def __init__(self, folder: Path, kind: str) -> None:
        self.folder, self.archives = folder, folder / "data"
        self.work = folder / WORK
        self._prefix = f"raw_{kind}."
        # Tells our temporary files from those of a directory that shares the folder of archives through a link.
        self._tag = sha256(os.fsencode(folder.resolve())).hexdigest()[:8]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the directory's only writer."""
        self.work.mkdir(parents=True, exist_ok=True)
        with holding(self.work / "lock", f"another make-feats is at work in {self.folder}; wait for it to end"):
            self.archives.mkdir(exist_ok=True)
            self._remove_partial_files()
            yield

    def _remove_partial_files(self) -> None:
        """Those of killed processes."""
        for folder in (self.work, self.archives):
            for path in folder.glob(f".{self._tag}.*{PARTIAL}"):
                path.unlink(missing_ok=True)

    def temporary(self, name: str, beside_archives: bool = False) -> Path:
        """A path that is this process's own."""
        return (self.archives if beside_archives else self.work) / f".{self._tag}.{name}.{os.getpid()}{PARTIAL}"

    def keep_archive(self, written: Path) -> str:
        """Give a synced archive its final name, and return that."""
        name = f"{self._prefix}{_hash_of(written)}.ark"
        written.replace(self.archives / name)
        return name

    def save_receipt(self, fingerprint: str, receipt: Receipt) -> None:
        """One that is torn is not valid JSON, and so counts as absent."""
        (self.work / f"{fingerprint}.receipt").write_text(json.dumps(receipt))

    def was_interrupted(self) -> bool:
        return any(self.work.glob("*.receipt"))

    def receipt(self, fingerprint: str) -> Receipt | None:
        """What an interrupted run made of that piece, if its archive is still whole."""
        with suppress(OSError, ValueError, TypeError):
            receipt = Receipt(*json.loads((self.work / f"{fingerprint}.receipt").read_bytes()))
            if receipt.archive == f"{self._prefix}{_hash_of(self.archives / receipt.archive)}.ark":
                return receipt
        return None

    def replace_files(self, contents: Mapping[str, Iterable[bytes]]) -> None:
        """Write all the files in full, and only then rename them, in order."""
        _sync_folder(self.archives)
        with ExitStack() as stack:
            renames = []
            for name, lines in contents.items():
                path = self.folder / name
                path.parent.mkdir(exist_ok=True)
                temporary = self.temporary(path.name)
                sink = stack.enter_context(open_temporary(str(temporary), str(path)))
                for line in lines:
                    sink.write(line)
                sink.sync()
                renames.append((temporary, path))
            for temporary, path in renames:
                temporary.replace(path)
        _sync_folder(self.folder)

    def had_features_for(self, keys: Mapping[str, object]) -> bool:
        """Whether the present feats.scp has any of those utterances."""
        return bool(keys) and any(key in keys for key, _ in _places(self.folder / "feats.scp"))

    def tidy(self, wanted: Iterable[str]) -> None:
        """After a complete run: forget its receipts, and delete this type's archives that nothing here points at.

        Receipts go because a command's output may change unseen. Other types' archives stay, as in Kaldi, since
        copies of the directory may use them. So do all in a linked folder, which other directories may share.
        """
        for path in self.work.glob("*.receipt"):
            path.unlink()
        if self.archives.is_symlink():
            return
        kept = {*wanted, *(os.path.basename(file_behind(place) or "") for _, place in _places(self.folder / BACKUP))}
        for path in self.archives.iterdir():
            if path.name not in kept and re.fullmatch(re.escape(self._prefix) + r"[0-9a-f]{20}\.ark", path.name):
                path.unlink()
