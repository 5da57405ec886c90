"""The output folder. Each step of the work has a folder in it, and a stamp that says what it was made from."""

from __future__ import annotations

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_robust import __version__
from kaldi_robust.digest import blake2b
from kaldi_robust.errors import OptionError
from kaldi_robust.io.folders import holding, writing
from kaldi_robust.io.sinks import open_output

_VERSION = 1  # of the stamps. One that is not understood only has its step done again.
_LOCK = ".compare"

Recipe = Sequence[object]
"""Values whose `repr` changes whenever a step's result would."""


class Step(NamedTuple):
    """A finished step."""

    folder: Path
    mark: str
    """For the recipes of the steps that build on it."""
    seconds: float
    """The processor time of its commands."""


def save(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all. Keys and paths go out as the bytes that came in."""
    with open_output(str(path)) as sink:
        sink.write(os.fsencode(content))


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def step(self, name: str, recipe: Recipe, make: Callable[[Path], float | None], resumes: bool = False) -> Step:
        """Call `make` on an empty folder, unless that was done with this recipe. It may return its seconds.

        If it `resumes`, it finds what an interrupted call with the same recipe left.
        """
        folder = self.folder / name
        stamp = folder.with_name(f".{folder.name}.json")
        digest = blake2b(ascii([_VERSION, __version__, str(folder), *recipe]).encode(), digest_size=16).hexdigest()
        facts = {}
        with suppress(OSError, ValueError, TypeError, KeyError):
            if (found := json.loads(stamp.read_bytes()))["recipe"] == digest and folder.is_dir():
                facts = found
                return Step(folder, f"{digest} {facts['finished']}", float(facts["seconds"]))
        if not (facts and resumes):
            stamp.unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            save(stamp, json.dumps({"version": _VERSION, "recipe": digest}))
        seconds, finished = make(folder) or 0.0, time.time_ns()
        save(stamp, json.dumps({"version": _VERSION, "recipe": digest, "seconds": seconds, "finished": finished}))
        return Step(folder, f"{digest} {finished}", seconds)


@contextmanager
def open_workspace(name: str) -> Iterator[Workspace]:
    """Steps delete what is stale, so a folder that holds anything else is refused."""
    folder = Path(name).absolute()
    if not name or set(str(folder)) & set("\n\r"):
        raise OptionError(f"--out={name!r} cannot be named in a wav.scp; choose a plain folder name")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / _LOCK).exists():
            raise OptionError(f"{name} holds files that compare did not make; choose a new or empty folder with --out")
        with holding(folder / _LOCK, f"another compare is at work in {name}; wait for it, or choose another --out"):
            yield Workspace(folder)
