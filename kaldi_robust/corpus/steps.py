"""A step makes a whole subfolder of an output, often by running programs that we do not control.

While it is made again, its earlier folder waits beside it, and is deleted only once the new one is finished.
"""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import kaldi_robust.signals as signals
from kaldi_robust.corpus.drafts import stamp_of
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.output import Output

_EARLIER = ".earlier"
_STEP, _BEGUN = "step ", "begun "  # start the names of its tasks


class StepFolder:
    """The subfolder `name` of an output, and what the ledger knows of it."""

    def __init__(self, output: Output, name: str) -> None:
        self._output = output
        self._name = name
        self.path = output.folder / name

    def _files(self, name: str) -> list[str]:
        """The names of all files below a subfolder. A link counts as a file, and is not followed."""
        root = self._output.folder
        if (root / name).is_symlink():
            return [name]
        names = []
        for parent, folders, files in os.walk(root / name):
            links = [each for each in folders if os.path.islink(os.path.join(parent, each))]
            relative = os.path.relpath(parent, root)
            names += [f"{relative}/{each}" for each in [*files, *links]]
        return names

    def _remove(self, name: str) -> None:
        self._output.discard(self._files(name))
        for parent, _, _ in os.walk(self._output.folder / name, topdown=False):
            with suppress(OSError):
                os.rmdir(parent)

    def _enter_files(self, results: dict[str, Result], names: list[str]) -> None:
        stamps = {name: stamp_of(self._output.folder / name, follow_links=False) for name in names}
        self._output.ledger.enter(stamps, results)

    def is_finished(self, recipe: str) -> bool:
        """Whether it was finished with that recipe. Its files may have been changed since."""
        result = self._output.ledger.results.get(_STEP + self._name)
        return result is not None and result.recipe == recipe and self.path.is_dir()

    def current(self, recipe: str) -> Result | None:
        """Its result, if it was finished with that recipe and all its files are as they were made."""
        return self._output.current(_STEP + self._name, recipe)

    def was_begun(self, recipe: str) -> bool:
        """Whether the folder holds what an unfinished attempt with that recipe left."""
        begun = self._output.ledger.results.get(_BEGUN + self._name)
        return begun is not None and begun.recipe == recipe and self.path.is_dir()

    def begin(self, recipe: str) -> None:
        """Clear the step's place. A finished folder is moved aside, and an unfinished one is removed."""
        output = self._output
        earlier = self._name + _EARLIER
        result = output.ledger.results.get(_STEP + self._name)
        was_finished = bool(result and result.recipe) and self.path.is_dir()
        self._remove(earlier if was_finished else self._name)
        with signals.held():
            if was_finished:
                output.move(self._name, earlier, self._files(self._name))
            results = {_STEP + self._name: Result("", []), _BEGUN + self._name: Result(recipe, [])}
            output.ledger.enter(stamps={}, results=results)

    def abandon(self) -> None:
        """Record as ours what an attempt has left that failed or was stopped."""
        self._enter_files({}, self._files(self._name))

    def finish(self, recipe: str, value: Any = None) -> None:
        """Record the folder as finished with that recipe, and remove the earlier one."""
        signals.check()
        names = self._files(self._name)
        results = {_STEP + self._name: Result(recipe, names, value), _BEGUN + self._name: Result("", [])}
        self._enter_files(results, names)
        self._remove(self._name + _EARLIER)
