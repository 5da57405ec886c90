"""Keys and speakers for audio that has none, chosen so that Kaldi accepts them.

Kaldi wants the utterances in the same order whether they are sorted by key or by speaker. Starting each key with its
speaker is not enough where one speaker's name starts with another's: `2024-x` sorts after `2024-01-a`.
"""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path

from kaldi_robust.corpus.finding import FoundFile

_UNFIT = re.compile("[\\s\x00-\x1f\x7f\ufeff\udcff]")  # the last is the byte 255, which Kaldi takes for a space
_LOWEST = "!"  # sorts before every other character that a key may hold


def unused(name: str, taken: Container[str]) -> str:
    """The name, with as many underscores after it as set it apart from those that are taken."""
    while name in taken:
        name += "_"
    return name


def _joint_below(rest: str) -> str:
    """A joint that sorts before `rest`, whatever follows it. `rest` is more than a run of `_LOWEST`."""
    if rest[0] > "+":
        return "+"
    run = len(rest) - len(rest.lstrip(_LOWEST))
    return _LOWEST * (run + 1) + "-"


def in_speaker_order(utterances: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Each speaker's keys, which start with its name. Those that would sort among a later speaker's get another joint.

    So `2024-x` becomes `2024+x`. No key may be another speaker's name with only exclamation marks after it.
    """
    ordered = {}
    next_key = None
    for speaker in sorted(utterances, key=os.fsencode, reverse=True):
        keys = list(utterances[speaker])
        if next_key is not None and max(map(os.fsencode, keys)) >= os.fsencode(next_key):
            joint = _joint_below(next_key.removeprefix(speaker))
            old_joint = "-" if all(key.startswith(f"{speaker}-") for key in keys) else ""
            keys = [speaker + joint + key.removeprefix(speaker + old_joint) for key in keys]
        ordered[speaker] = keys
        next_key = min(keys, key=os.fsencode)
    return ordered


def _as_key(relative: str) -> str:
    return _UNFIT.sub("_", relative).replace(os.sep, "-")


def _names_within(files: Sequence[str], taken: set[str]) -> list[str]:
    """A name for each file of one folder. It keeps its ending if another has its stem, as a.wav beside a.flac."""
    stems = [_as_key(os.path.splitext(name)[0]) for name in files]
    uses = Counter(stems)
    clashes = {stem for stem in uses if uses[stem] > 1 or stem in taken}
    taken = {*taken, *stems}
    names = []
    for file, name in zip(files, stems, strict=True):
        if name in clashes:
            name = unused(_as_key(file), taken)
            taken.add(name)
        names.append(name)
    return names


def name_files(folder: Path, files: Iterable[FoundFile]) -> list[tuple[str, str, FoundFile]]:
    """Each file's key, its speaker and itself, in Kaldi's order.

    A key is the file's path below the folder. Its speaker is its subfolder, or else itself.
    """
    start = len(os.path.join(folder, ""))
    by_folder = defaultdict[str, dict[str, FoundFile]](dict)
    for file in files:
        parent, _, name = file.path[start:].rpartition(os.sep)
        by_folder[parent][name] = file
    loose = by_folder.pop("", {})

    keys: dict[str, list[str]] = {}
    paths: dict[str, list[FoundFile]] = {}
    for parent, members in by_folder.items():
        speaker = unused(_as_key(parent), keys)
        keys[speaker] = [f"{speaker}-{name}" for name in _names_within(list(members), set())]
        paths[speaker] = list(members.values())

    subfolders = {speaker.rstrip(_LOWEST) for speaker in keys}
    names = _names_within(list(loose), set(keys))
    taken = {*keys, *names}
    for key, path in zip(names, loose.values(), strict=True):
        if key.endswith(_LOWEST) and key.rstrip(_LOWEST) in subfolders:  # no joint would sort before it
            key = unused(key, taken)
            taken.add(key)
        keys[key] = [key]
        paths[key] = [path]

    found = []
    for speaker, ordered in in_speaker_order(keys).items():
        found += [(key, speaker, path) for key, path in zip(ordered, paths[speaker], strict=True)]
    return sorted(found, key=lambda each: os.fsencode(each[0]))
