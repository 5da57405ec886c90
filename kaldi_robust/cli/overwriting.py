"""The guard that keeps a program from writing over a file that it reads, or from writing one file twice."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Mapping, Sequence

from kaldi_robust.errors import OptionError

_STDIN = 0

_Identity = tuple[int, int]
"""The device and the inode, which make two names one file."""


def _identity(path: str | int) -> _Identity | None:
    """Return None for all but a regular file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _refuse_overlap(outputs: Mapping[_Identity, str], inputs: Iterable[str | int]) -> None:
    for source in inputs:
        identity = _identity(source)
        if identity and identity in outputs:
            raise OptionError(f"the output {outputs[identity]} is also an input; write to another file")


class OverwriteGuard:
    """Knows the inputs and outputs of one run, which may be added in any order."""

    def __init__(self) -> None:
        self._inputs: list[Callable[[], Iterable[str]]] = []
        self._outputs: set[str] = set()
        self._overwritten: dict[_Identity, str] = {}

    def add_input(self, files: Callable[[], Iterable[str]]) -> None:
        """`files` lists the files of one input. That may read a whole scp file, so it waits until an output exists."""
        self._inputs.append(files)
        if self._overwritten:
            _refuse_overlap(self._overwritten, files())

    def add_output(self, paths: Sequence[str]) -> None:
        """`paths` are the files that one output would replace."""
        existing = {}
        for path in paths:
            identity = _identity(path)
            is_file = identity is not None or not os.path.exists(path)  # a device such as /dev/null may serve twice
            real_path = os.path.realpath(path)
            if is_file and real_path in self._outputs:
                raise OptionError(f"{path} is named as an output twice; give each output a file of its own")
            self._outputs.add(real_path)
            if identity:
                existing[identity] = path
        if existing:
            _refuse_overlap(existing, [_STDIN])
            for files in self._inputs:
                _refuse_overlap(existing, files())
            self._overwritten |= existing
