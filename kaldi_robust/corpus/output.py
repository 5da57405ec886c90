"""A folder that we write in. This is the one place that decides what is up to date, and what may be replaced.

A file is ours if the ledger knows its bytes. Only such a file is replaced or deleted, and any other goes to a backup.
A file that already has the bytes that we would write is left as it is.
"""

from __future__ import annotations

import errno
import fcntl
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import kaldi_robust.signals as signals
from kaldi_robust.corpus.backups import BACKUP, back_up
from kaldi_robust.corpus.drafts import Draft, Drafts, digest_of, stamp_of
from kaldi_robust.corpus.ledger import WORK, Ledger, Result, maker_of
from kaldi_robust.corpus.migration import earlier_makers, take_up
from kaldi_robust.digest import blake2b
from kaldi_robust.errors import OptionError, OutputError, warn, writing
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.staging import PARTIAL, sync, take_after

_NOT_OURS = "what kaldi-robust did not write, or what has been changed since"
_NAMES_SHOWN = 8


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


def _put(draft: Path, target: Path) -> None:
    """Give a draft its name. If it replaces a file, it reaches the disk first, and gets that one's owner and mode."""
    if target.is_file():
        with draft.open("rb") as file:
            sync(file.fileno())
            with suppress(OSError):
                take_after(file.fileno(), str(target))
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.replace(target)
    except OSError as error:
        if error.errno not in (errno.EXDEV, errno.EBUSY):  # the target's folder, or it, is on another disk
            raise
        if target.is_symlink():
            target.unlink()
        with open_output(str(target)) as sink, draft.open("rb") as file:
            shutil.copyfileobj(file, sink)
        draft.unlink()


class Output:
    """An output folder with its ledger. Reading its state needs no lock. To write, use `open_output_folder`."""

    def __init__(self, folder: Path, store: str = WORK) -> None:
        """Drafts lie in the subfolder `store`, which gets the large files and may be a link to another disk."""
        self.folder = folder
        self.ledger = Ledger(folder)
        if not self.ledger.exists:
            take_up(folder, self.ledger)
        self.scratch = folder / WORK / "drafts"
        if (folder / store).is_symlink():
            # The tag tells our drafts from those of a directory that shares the store through a link.
            tag = blake2b(os.fsencode(folder.resolve()), digest_size=4).hexdigest()
            self.scratch = folder / store / f".{tag}{PARTIAL}"

    def drafts(self) -> Drafts:
        return Drafts(self.scratch)

    def owns(self, name: str) -> bool:
        """Whether we wrote that file, and nobody has changed it since."""
        path = self.folder / name
        stamps = self.ledger.stamps.get(name, [])
        if not stamps or not os.path.lexists(path):
            return False
        now = stamp_of(path, follow_links=False)
        if now in stamps:  # without a digest, as a step's files are known
            return True
        digests = {stamp.digest for stamp in stamps if stamp.digest and stamp.size == now.size}
        return bool(digests) and not path.is_symlink() and path.is_file() and digest_of(path) in digests

    def is_intact(self, name: str) -> bool:
        """Whether a file is what we last wrote. It is read only if its time has changed, as in a copy."""
        path = os.path.join(self.folder, name)
        try:
            stamp = self.ledger.stamps[name][-1]
            now = stamp_of(path, stamp.digest, follow_links=bool(stamp.digest))
            if now != stamp:
                if now.size != stamp.size or digest_of(path) != stamp.digest:
                    return False
                self.ledger.stamps[name] = [now]
                self.ledger.is_changed = True
        except (KeyError, OSError):
            return False
        return True

    def current(self, task: str, recipe: str) -> Result | None:
        """What that task made, if it is up to date and all there."""
        result = self.ledger.results.get(task)
        if result and result.recipe == recipe and all(map(self.is_intact, result.files)):
            return result
        return None

    def holds(self, name: str, draft: Draft) -> bool:
        """Whether the file of that name has the draft's bytes."""
        path = self.folder / name
        return path.is_file() and path.stat().st_size == draft.path.stat().st_size and digest_of(path) == draft.digest

    def commit(self, drafts: Sequence[Draft], results: Mapping[str, Result] | None = None) -> list[str]:
        """Give the drafts their names, in order, and return the names whose bytes have changed."""
        signals.check()
        changes = {draft.name: draft.path for draft in drafts if not self.holds(draft.name, draft)}
        for name in changes:
            if (self.folder / name).is_dir():
                raise OutputError(f"cannot write {self.folder / name}, since it is a folder; move it away")
        in_the_way = [name for name in changes if os.path.lexists(self.folder / name) and not self.owns(name)]
        self.back_up(in_the_way, _NOT_OURS, keep=True)
        stamps = {}
        for draft in drafts:
            kept_file = changes.get(draft.name, self.folder / draft.name)
            stamps[draft.name] = stamp_of(kept_file, draft.digest)
        with signals.held():
            self.ledger.enter(stamps, results or {})
            for name, path in changes.items():
                _put(path, self.folder / name)
            self.ledger.stamps.update({name: [stamp] for name, stamp in stamps.items()})
        for draft in drafts:
            if changes.get(draft.name) != draft.path:
                draft.path.unlink()
        return list(changes)

    def write(self, contents: Mapping[str, Iterable[bytes]], results: Mapping[str, Result] | None = None) -> list[str]:
        """As `commit`, for small files that are all written in full before any gets its name."""
        drafts = self.drafts()
        for name, chunks in contents.items():
            drafts.write(name, chunks)
        return self.commit(drafts.files, results)

    def back_up(self, names: Sequence[str], what: str, keep: bool = False) -> None:
        """Move those files to the backup, or with `keep` copy them, and say where `what` they hold is now."""
        places = [str(back_up(self.folder, name, keep).relative_to(self.folder / BACKUP)) for name in names]
        if not keep:
            self._disown(names)
        if places:
            more = f" and {len(places) - _NAMES_SHOWN} more" if len(places) > _NAMES_SHOWN else ""
            warn(f"the backup {self.folder / BACKUP} now keeps {what}: {', '.join(places[:_NAMES_SHOWN])}{more}")

    def discard(self, names: Iterable[str]) -> None:
        """Be rid of files that a run has superseded. Call it only once that run has succeeded."""
        signals.check()
        names = list(names)
        others = []
        for name in names:
            if self.owns(name):
                (self.folder / name).unlink()
            elif os.path.lexists(self.folder / name):
                others.append(name)
        self.back_up(others, _NOT_OURS)
        self._disown(names)

    def move(self, name: str, new_name: str, files: Iterable[str]) -> None:
        """Rename a subfolder. Those of its files that are ours stay so."""
        known = [file for file in files if file in self.ledger.stamps]
        moved = {new_name + file.removeprefix(name): self.ledger.stamps[file][-1] for file in known}
        self.ledger.enter(stamps=moved, results={})
        (self.folder / name).rename(self.folder / new_name)
        self._disown(known)

    def make_durable(self, names: Iterable[str]) -> None:
        """Return only when these files would survive a power cut. Call it before older versions are deleted."""
        paths = [self.folder / name for name in names]
        for path in paths:
            _sync(path)
        for folder in {path.parent for path in paths}:
            with suppress(OSError):  # not every system can open a folder
                _sync(folder)

    def _disown(self, names: Iterable[str]) -> None:
        for name in names:
            if self.ledger.stamps.pop(name, None):
                self.ledger.is_changed = True

    def forget(self, kind: str, but: Collection[str] = ()) -> list[Result]:
        """Drop the results of the tasks whose names start with `kind`, and return them."""
        tasks = [task for task in self.ledger.results if task.startswith(kind) and task not in but]
        if tasks:
            self.ledger.is_changed = True
        return [self.ledger.results.pop(task) for task in tasks]

    def finish(self) -> None:
        """End a run that has succeeded. What served only to resume it stops being up to date."""
        results = self.ledger.results
        passing = {task: result._replace(recipe="") for task, result in results.items() if not result.lasts}
        self.ledger.enter(stamps={}, results=passing)
        if self.ledger.is_changed:
            self.ledger.save()


@contextmanager
def _locked(folder: Path, wait: bool) -> Iterator[None]:
    """Hold the folder's lock, which dies with this process, however that ends."""
    (folder / WORK).mkdir(parents=True, exist_ok=True)
    with (folder / WORK / "lock").open("ab") as lock:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # other errors mean a file system without locks
                if not wait:
                    raise OutputError(f"another run is at work in {folder}; wait for it to end") from None
                warn(f"another run is at work in {folder}, and this one waits for it")
                fcntl.lockf(lock, fcntl.LOCK_EX)
        yield


def _refuse_other_makers(folder: Path, maker: str) -> None:
    """A folder that is made whole must be new, empty, or made in that way before. Any other is not even touched."""
    if not folder.is_dir() or not set(os.listdir(folder)) - {WORK}:
        return
    recorded = maker_of(folder)
    makers = [recorded] if recorded else earlier_makers(folder)
    if not makers:
        raise OptionError(f"{folder} holds files that {maker} did not make; name a new or empty folder")
    if maker not in makers:
        raise OptionError(f"{folder} was made by {makers[0]}, whose files {maker} would replace; name a new folder")


@contextmanager
def open_output_folder(folder: Path, maker: str = "", store: str = WORK, wait: bool = False) -> Iterator[Output]:
    """Be the only writer in an absolute folder. A `maker` makes all of it, and without one we only add files.

    Another run there is a reason to refuse, or else to `wait`.
    """
    with writing(folder):
        if maker:
            _refuse_other_makers(folder, maker)
        with _locked(folder, wait):
            output = Output(folder, store)
            if maker and output.ledger.maker != maker:
                output.ledger.maker = maker
                output.ledger.save()
            shutil.rmtree(output.scratch, ignore_errors=True)  # what a killed run left
            try:
                yield output
                output.finish()
            finally:
                shutil.rmtree(output.scratch, ignore_errors=True)
