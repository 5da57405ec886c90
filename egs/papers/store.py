"""Work that is done once. Each result is a folder, which is named for a hash of all that it depends on."""

from __future__ import annotations

import fcntl
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from hashlib import sha256
from pathlib import Path

HASH_DIGITS = 16
SHOWN_LINES = 10
"""How much of a failed command's log is shown."""


class CommandError(Exception):
    """A command failed, or was not started since the run is ending."""


def digest(key: object) -> str:
    return sha256(repr(key).encode()).hexdigest()[:HASH_DIGITS]


def _files(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir() and path.name != "__pycache__":
        for entry in sorted(path.iterdir()):
            yield from _files(entry)


def digest_of_files(paths: Iterable[Path]) -> str:
    """A hash of the names and contents of those files, and of all in those folders."""
    return digest([(file.name, sha256(file.read_bytes()).digest()) for path in paths for file in _files(path)])


class Store:
    """The results that rest on one `basis`. Any number of threads may ask for them, and `cores` are made at a time."""

    def __init__(self, work: Path, basis: object, cores: int) -> None:
        self.root = work / digest(basis)
        self.root.mkdir(parents=True, exist_ok=True)
        self._cores = threading.Semaphore(cores)
        self._locks: dict[Path, threading.Lock] = {}
        self._ending: str | None = None
        # Every command inherits this lock, so a new run also waits for those that outlive a killed one.
        self._lock_file = (self.root / "lock").open("w")
        try:
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"Waiting for another run that uses {self.root}", file=sys.stderr)
            fcntl.flock(self._lock_file, fcntl.LOCK_EX)

    def close(self) -> None:
        """Start no more work, and let other runs in once the running commands have ended."""
        self._ending = self._ending or "The run has ended"
        self._lock_file.close()

    def folder(self, kind: str, key: object, make: Callable[[Path], object]) -> Path:
        """The folder that `make` fills, unless it has done so before for that key.

        The key must name every input. `make` holds a core, so it must not ask the store for anything.
        """
        folder = self.root / kind / digest(key)
        with self._locks.setdefault(folder, threading.Lock()):
            if not (folder / "made").exists():
                with self._cores:
                    self._make(folder, make)
                (folder / "made").write_text(f"{key}\n")
        return folder

    def _make(self, folder: Path, make: Callable[[Path], object]) -> None:
        if self._ending:
            raise CommandError(self._ending)
        if folder.exists():
            shutil.rmtree(folder)
        folder.mkdir(parents=True)
        try:
            make(folder)
        except CommandError as error:
            self._ending = self._ending or str(error)
            raise

    def run(self, kind: str, script: str) -> Path:
        """The folder that a shell script fills. It runs in `root`, and knows that folder as $out."""

        def make(folder: Path) -> None:
            with (folder / "log").open("w") as log:
                status = subprocess.call(
                    ["bash", "-eo", "pipefail", "-c", script],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=self.root,
                    env={**os.environ, "out": str(folder)},
                    pass_fds=[self._lock_file.fileno()],
                )
            if status:
                lines = (folder / "log").read_text(errors="replace").splitlines()
                raise CommandError("\n".join([*lines[-SHOWN_LINES:], f"A command failed; see {folder}/log"]))

        return self.folder(kind, script, make)
