"""The record of an output folder: which files we wrote there, and what each result was made from.

It is a file of JSON lines. The first has the format's version, and each later one adds to those before it. A file is
entered before it gets its name, so whenever a run is killed, the ledger knows all that we wrote.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_robust.errors import InputError
from kaldi_robust.io.sinks import open_output

VERSION = 1
WORK = ".kaldi-robust.d"
"""The subfolder with the ledger, the lock, and files that are still being written."""


def audio_maker(program: str) -> str:
    """The maker of a data directory from a program that turns audio into audio."""
    return f"{program} --data-dir"


# The makers of whole folders, as ledgers and messages name them.
SEGMENT = "segment"
ENHANCE = audio_maker("wav-enhance")
COMPARE = "compare"
COPY = "copy-data-dir"
SCRIPTS = "the scripts of egs/steps"

AUDIO = "audio"
"""The subfolder for the audio of a data directory."""

RECORDING = "recording "
"""Starts the name of the task that makes one recording of a data directory."""

_FILE = "ledger"
_ESCAPES = re.compile(r"^/|(^|/)\.\.(/|$)")
_ENTRIES_IN_A_LINE = 1000


class Stamp(NamedTuple):
    """A file as we wrote it."""

    size: int
    modified: int
    """The time of its last change, in nanoseconds."""
    digest: str
    """The digest of its bytes. It is empty for the many files of a step, which are known by size and time alone."""


UNPROVEN = Stamp(-1, 0, "")
"""The stamp of a file that came from us, but that must not be deleted. No file matches it."""


class Result(NamedTuple):
    """What a task made."""

    recipe: str
    """The digest of what it was made from. It is empty if the result is to be made again in any case."""
    files: list[str]
    """The names of its files below the folder."""
    value: Any = None
    """Plain data, as JSON holds it."""
    lasts: bool = True
    """False if it rests on a command, whose output may change unseen. It then serves only to resume its own run."""


def maker_of(folder: Path) -> str:
    """The maker that a folder's ledger names, or nothing. Only the first line is read."""
    with suppress(OSError, ValueError, TypeError, KeyError), (folder / WORK / _FILE).open("rb") as file:
        return str(json.loads(file.readline())["maker"])
    return ""


def _in_records(field: str, entries: Sequence[object]) -> Iterator[dict[str, object]]:
    """The entries, divided among lines."""
    for start in range(0, len(entries), _ENTRIES_IN_A_LINE):
        yield {field: entries[start : start + _ENTRIES_IN_A_LINE]}


class Ledger:
    """The ledger of one folder, in memory."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / WORK / _FILE
        self.maker = ""
        """The program that made the folder. Another one that makes whole folders may not write there."""
        self.stamps: dict[str, list[Stamp]] = {}
        """Each file's stamps. The last is what it should be, and an earlier one what it may be after a killed run."""
        self.results: dict[str, Result] = {}
        """The result of each task."""
        self.is_changed = False
        self.exists = self.path.exists()
        if self.exists:
            self._read()

    def _read(self) -> None:
        with self.path.open("rb") as file:
            for line in file:
                # A line that a kill has torn, or any other damage, only makes us know less, which is safe.
                with suppress(ValueError, TypeError, AttributeError, RecursionError):
                    record = json.loads(line)
                    if record.get("version", VERSION) > VERSION:
                        break
                    self._take(record)
            else:
                return
        raise InputError(f"{self.path} is of a later release, which this one cannot read; upgrade kaldi-robust")

    def _take(self, record: dict[str, Any]) -> None:
        """Take in one line. The folder may come from a stranger, so no name may lead out of it."""
        self.maker = str(record.get("maker", self.maker))
        for name, *stamp in record.get("stamps", ()):
            if not _ESCAPES.search(name):
                self.stamps.setdefault(name, []).append(Stamp(*stamp))
        for task, *fields in record.get("results", ()):
            result = Result(*fields)
            if not any(map(_ESCAPES.search, result.files)):
                self.results[task] = result

    def files_of(self, task: str) -> list[str]:
        """The files of a task's last result, if it has one."""
        return self.results[task].files if task in self.results else []

    def files_in_use(self) -> set[str]:
        """The files of all results."""
        return {name for result in self.results.values() for name in result.files}

    def enter(self, stamps: Mapping[str, Stamp], results: Mapping[str, Result]) -> None:
        """Add to the ledger, on disk too. Changes to its fields get there only with `save`."""
        stamps = {name: stamp for name, stamp in stamps.items() if self.stamps.get(name, [None])[-1] != stamp}
        results = {task: result for task, result in results.items() if self.results.get(task) != result}
        if not (stamps or results):
            return
        if not self.exists:
            self.save()
        record = {
            "stamps": [(name, *stamp) for name, stamp in stamps.items()],
            "results": [(task, *result) for task, result in results.items()],
        }
        with self.path.open("ab") as file:
            file.write(b"\n" + json.dumps(record).encode())  # the break parts it from a line that was torn
        for name, stamp in stamps.items():
            self.stamps.setdefault(name, []).append(stamp)
        self.results.update(results)
        self.is_changed = True

    def save(self) -> None:
        """Write the ledger anew, without what has been superseded."""
        stamps = [(name, *stamp) for name, each in self.stamps.items() for stamp in each]
        results = [(task, *result) for task, result in self.results.items()]
        with open_output(os.path.abspath(self.path)) as sink:
            sink.write(json.dumps({"version": VERSION, "maker": self.maker}).encode())
            for record in chain(_in_records("stamps", stamps), _in_records("results", results)):
                sink.write(b"\n" + json.dumps(record).encode())
        self.exists = True
        self.is_changed = False
