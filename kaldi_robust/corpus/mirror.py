"""A folder with a file for each audio file below another, in the same place."""

from __future__ import annotations

import os
from collections import Counter
from functools import cache
from itertools import count
from pathlib import Path

from kaldi_robust.corpus.finding import FoundFile, Note, audio_files
from kaldi_robust.corpus.reading import Corpus, Origin, is_data_dir
from kaldi_robust.corpus.running import Task
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.tables.maps import KeyMap

_FILE = "file "  # starts the name of a task
_NAME_BYTES = 255


def _fitted(stem: str, ending: str) -> str:
    """A path with that ending, and with as much of the stem as a file's name has room for."""
    while len(os.fsencode(os.path.basename(stem) + ending)) > _NAME_BYTES:
        stem = stem[:-1]
    return stem + ending


def _names(source: Path, paths: list[FoundFile], ending: str) -> list[str]:
    """The name of each file's output below the target, with that ending in place of its own.

    Where two would meet, as a.flac and a.mp3, the ending is added to their own, and at worst a number too.
    """
    start = len(os.path.join(source, ""))
    relatives = [file.path[start:] for file in paths]
    uses = Counter(os.path.splitext(relative)[0] for relative in relatives)
    folders = {Path(name) for name in set(map(os.path.dirname, relatives))}
    taken = {str(each) for folder in folders for each in (folder, *folder.parents)}
    taken |= {relative for relative in relatives if relative.endswith(ending)}
    names = []
    for name in relatives:
        if not name.endswith(ending):
            stem = os.path.splitext(name)[0]
            if uses[stem] > 1:
                stem = name
            choices = (_fitted(stem, f".{number}{ending}" if number else ending) for number in count())
            name = next(choice for choice in choices if choice not in taken)
            taken.add(name)
        names.append(name)
    return names


def _refuse_clashes(paths: list[FoundFile], target: Path, names: list[str]) -> None:
    """Raise if links make an output the same file as an input, or as another output."""
    real_folder = cache(os.path.realpath)

    def real(path: str) -> str:
        folder, name = os.path.split(path)
        return os.path.realpath(path) if os.path.islink(path) else os.path.join(real_folder(folder), name)

    inputs = {real(str(path)) for path in paths}
    taken = set()
    for path, name in zip(paths, names, strict=True):
        place = real(os.path.join(target, name))
        if place in inputs:
            raise OptionError(f"the output {target / name} is also an input; write to another folder")
        if place in taken:
            raise OptionError(f"{path} and another file would both be written to {target / name}; rename one")
        taken.add(place)


def mirror_tasks(source: Path, target: Path, ending: str, note: Note) -> list[Task]:
    """A task for each audio file below `source`. Both folders are absolute.

    A task's one recording is called by its path, and its `more` is the name of its output below `target`.
    """
    if target.resolve().is_relative_to(source.resolve()):
        raise OptionError(f"the output {target} is also an input, or lies within it; write to another folder")
    if target.exists() and not target.is_dir():
        raise OptionError(f"{source} is a folder, so the output must be one too, but {target} is a file")
    paths = list(audio_files(source, note))
    if not paths:
        message = f"{source} has no audio files"
        if is_data_dir(source):
            message += f"; for a data directory, give scp:{source / 'wav.scp'}, or use --data-dir"
        raise InputError(message)
    names = _names(source, paths, ending)
    _refuse_clashes(paths, target, names)
    tasks = []
    for path, name in zip(paths, names, strict=True):
        recordings: KeyMap[Origin] = KeyMap(str(source))
        recordings[str(path)] = path
        tasks.append(Task(_FILE + name, Corpus(recordings), name))
    return tasks
