"""A folder with a file for each audio file below another, in the same place."""

from __future__ import annotations

import os
from collections import Counter
from functools import cache
from pathlib import Path

from kaldi_robust.corpus.finding import FoundFile, Note, audio_files
from kaldi_robust.corpus.reading import Corpus, Origin, is_data_dir
from kaldi_robust.corpus.running import Task
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.tables.maps import KeyMap

_FILE = "file "  # starts the name of a task


def _names(source: Path, paths: list[FoundFile], ending: str) -> list[str]:
    """Each file takes that ending. Where two would meet, as a.flac and a.mp3, it is added."""
    start = len(os.path.join(source, ""))
    splits = [os.path.splitext(str(path)[start:]) for path in paths]
    uses = Counter(stem for stem, _ in splits)
    return [stem + ending if own == ending or uses[stem] == 1 else stem + own + ending for stem, own in splits]


def _refuse_clashes(paths: list[FoundFile], target: Path, names: list[str]) -> None:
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
    """For two absolute folders. A task's one recording is called by its path, and its `more` is its output's name."""
    if target.resolve().is_relative_to(source.resolve()):
        raise OptionError(f"the output {target} is also an input, or lies within it; write to another folder")
    if target.exists() and not target.is_dir():
        raise OptionError(f"{source} is a folder, so the output must be one too, but {target} is a file")
    paths = list(audio_files(source, note))
    if not paths:
        hint = f"; for a data directory, give scp:{source / 'wav.scp'}, or use --data-dir"
        raise InputError(f"{source} has no audio files{hint if is_data_dir(source) else ''}")
    names = _names(source, paths, ending)
    _refuse_clashes(paths, target, names)
    tasks = []
    for path, name in zip(paths, names, strict=True):
        recordings: KeyMap[Origin] = KeyMap(str(source))
        recordings[str(path)] = path
        tasks.append(Task(_FILE + name, Corpus(recordings), name))
    return tasks
