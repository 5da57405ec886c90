"""The output folder. Each step of the work has a folder in it, which is made again only if its recipe has changed."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.corpus.ledger import COMPARE, WORK
from kaldi_robust.corpus.lists import Lists, as_file
from kaldi_robust.corpus.output import Output, open_output_folder
from kaldi_robust.corpus.recipes import recipe_of
from kaldi_robust.corpus.steps import StepFolder
from kaldi_robust.digest import blake2b
from kaldi_robust.errors import OptionError
from kaldi_robust.io.sinks import open_output

DIGESTS = "digests"
"""A file in a step's folder with a digest of what it made of each utterance."""

Recipe = Sequence[object]
"""Values whose `repr` changes whenever a step's result would."""


class Step(NamedTuple):
    """A finished step."""

    folder: Path
    mark: str
    """A digest of what it made, for the recipes of the steps that build on it."""
    seconds: float
    """The processor time of its commands."""


def save(path: Path, content: str | bytes) -> None:
    """Write a file of a step that is being made. Keys and paths go out as the bytes that came in."""
    with open_output(str(path)) as sink:
        sink.write(os.fsencode(content))


def describe_function(function: Callable[..., object] | None) -> object:
    """A value that changes when the function's own code does. What it calls or reads cannot be seen."""
    name = getattr(function, "__qualname__", type(function).__name__)
    code = getattr(function, "__code__", None)
    if code is None:
        return name, None
    # The code of an inner function is left out, since its `repr` holds an address that differs in each run.
    constants = [each for each in code.co_consts if not hasattr(each, "co_code")]
    return name, (code.co_code, code.co_names, constants)


def _mark_of(folder: Path) -> str:
    contents = [(folder / name).read_bytes() for name in (DIGESTS, "utt2spk") if (folder / name).exists()]
    return blake2b(b"\0".join(contents), digest_size=16).hexdigest()


class Workspace:
    """An open output folder. With `reuse`, even a step that runs a user's code is kept while its recipe is the same."""

    def __init__(self, output: Output, reuse: bool) -> None:
        self._output = output
        self._reuse = reuse
        self.folder = output.folder
        self.scratch = output.folder / WORK
        """A folder for the files of a command that belong to no step."""
        self.reused: list[str] = []
        """The steps that an earlier run did, in whole or in part."""

    def write(self, path: Path, content: str | bytes) -> None:
        """Write a file outside the making of a step. One with that content is left alone, and so looks unchanged."""
        self._output.write({str(path.relative_to(self.folder)): [os.fsencode(content)]})

    def owns(self, path: Path) -> bool:
        """Whether that file is one of ours, as we wrote it."""
        return self._output.owns(str(path.relative_to(self.folder)))

    def remove(self, path: Path) -> None:
        self._output.discard([str(path.relative_to(self.folder))])

    def write_lists(self, folder: Path, lists: Lists) -> None:
        """Make those the lists of a data directory, which may have had segments in an earlier run."""
        if "segments" not in lists:
            self.remove(folder / "segments")
        for name, lines in lists.items():
            self.write(folder / name, as_file(name, lines))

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
        code, whose result may change unseen, so it is done again unless the user said otherwise. With `again`, it is
        done afresh in any case.
        """
        place = StepFolder(self._output, name)
        digest = recipe_of(str(place.path), *recipe)
        may_reuse = not again and (self._reuse or not opaque)
        if may_reuse and (result := place.current(digest)):
            self.reused.append(name)
            mark, seconds = result.value
            return Step(place.path, mark, seconds)
        if may_reuse and resumes and place.was_begun(digest):
            self.reused.append(f"a part of {name}")
        else:
            place.begin(digest)
            place.path.mkdir(parents=True, exist_ok=True)
        try:
            seconds = make(place.path) or 0.0
        except BaseException:
            place.abandon()
            raise
        mark = _mark_of(place.path)
        place.finish(digest, [mark, seconds])
        return Step(place.path, mark, seconds)


@contextmanager
def open_workspace(name: str, reuse: bool) -> Iterator[Workspace]:
    folder = Path(name).absolute()
    if not name or set(str(folder)) & set("\n\r"):
        raise OptionError(f"--out={name!r} cannot be named in a wav.scp; choose a plain folder name")
    with open_output_folder(folder, COMPARE) as output:
        yield Workspace(output, reuse)
