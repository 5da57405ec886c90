"""The output folder. Each step of the work has a folder in it, and a stamp that says what it was made from."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_robust import __version__
from kaldi_robust.digest import blake2b
from kaldi_robust.errors import OptionError
from kaldi_robust.io.folders import holding, writing
from kaldi_robust.io.sinks import open_output

DIGESTS = "digests"
"""A file in a step's folder with a digest of what it made of each utterance."""

_VERSION = 2  # of the stamps. One that is not understood only has its step done again.
_LOCK = ".compare"

Recipe = Sequence[object]
"""Values whose `repr` changes whenever a step's result would."""


class Step(NamedTuple):
    """A finished step."""

    folder: Path
    mark: str
    """Of what it made, for the recipes of the steps that build on it."""
    seconds: float
    """The processor time of its commands."""


def save(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all. Keys and paths go out as the bytes that came in."""
    with open_output(str(path)) as sink:
        sink.write(os.fsencode(content))


def describe_function(function: Callable[..., object] | None) -> object:
    """What changes when its own code does. What it calls or reads cannot be seen."""
    code = getattr(function, "__code__", None)
    constants = [each for each in code.co_consts if not hasattr(each, "co_code")] if code else []
    return getattr(function, "__qualname__", type(function).__name__), code and (code.co_code, code.co_names, constants)


def _digest(*parts: bytes) -> str:
    return blake2b(b"\0".join(parts), digest_size=16).hexdigest()


class Workspace:
    def __init__(self, folder: Path, reuse: bool) -> None:
        self.folder, self._reuse = folder, reuse
        self.reused: list[str] = []
        """The steps that an earlier run did, in whole or in part."""

    def step(
        self,
        name: str,
        recipe: Recipe,
        make: Callable[[Path], float | None],
        *,
        resumes: bool = False,
        opaque: bool = False,
        again: bool = False,
    ) -> Step:
        """Call `make` on an empty folder, unless that was done with this recipe. It may return its seconds.

        If it `resumes`, it finds what an interrupted call with the same recipe left. An `opaque` step runs a user's
        code, whose result may change unseen, so it is done again unless the user said otherwise.
        """
        folder = self.folder / name
        stamp = folder.with_name(f".{folder.name}.json")
        digest = _digest(ascii([_VERSION, __version__, str(folder), *recipe]).encode())
        facts = {}
        with suppress(OSError, ValueError, TypeError, KeyError):
            found = json.loads(stamp.read_bytes())
            if found["recipe"] == digest and folder.is_dir() and not again and (self._reuse or not opaque):
                facts = found
                step = Step(folder, facts["mark"], float(facts["seconds"]))
                self.reused.append(name)
                return step
        if facts and resumes:
            self.reused.append(f"a part of {name}")
        else:
            stamp.unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            save(stamp, json.dumps({"version": _VERSION, "recipe": digest}))
        seconds = make(folder) or 0.0
        mark = _digest(*((folder / each).read_bytes() for each in (DIGESTS, "utt2spk") if (folder / each).exists()))
        save(stamp, json.dumps({"version": _VERSION, "recipe": digest, "seconds": seconds, "mark": mark}))
        return Step(folder, mark, seconds)


@contextmanager
def open_workspace(name: str, reuse: bool) -> Iterator[Workspace]:
    """Steps delete what is stale, so a folder that holds anything else is refused."""
    folder = Path(name).absolute()
    if not name or set(str(folder)) & set("\n\r"):
        raise OptionError(f"--out={name!r} cannot be named in a wav.scp; choose a plain folder name")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / _LOCK).exists():
            raise OptionError(f"{name} holds files that compare did not make; choose a new or empty folder with --out")
        with holding(folder / _LOCK, f"another compare is at work in {name}; wait for it, or choose another --out"):
            yield Workspace(folder, reuse)
