"""One front end and the recogniser on one test set."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.compare.recognizer import Recognizer
from kaldi_robust.compare.scoring import count_errors, tokens
from kaldi_robust.compare.sets import Data, read_text, some_of, write_map
from kaldi_robust.compare.workspace import Step, Workspace, save
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.tables.maps import read_script
from kaldi_robust.progress import report


class Trial(NamedTuple):
    front: Step
    heard: dict[str, str]
    """Without the utterances that were skipped."""
    errors: Array
    """Of each utterance."""


def _heard_so_far(path: Path) -> dict[str, str]:
    """An interruption may have cut the last line short."""
    whole, newline, _ = (path.read_bytes() if path.exists() else b"").rpartition(b"\n")
    save(path, whole + newline)
    return dict(read_text(path))


def _hear(recognizer: Recognizer, front: Path, work: Path, data: Data, title: str) -> None:
    heard, strays = _heard_so_far(work / "text"), []
    with (work / "text").open("ab", buffering=0) as file:
        report(title, len(heard), len(data.texts))
        for key, text in recognizer.hear(front, work, set(heard)):
            if key not in data.texts:
                strays.append(key[:40])
            elif key in heard:
                raise InputError(f"it gave two transcripts for '{key}'; it must give one line for each utterance")
            else:
                heard[key] = text
                file.write(os.fsencode(f"{key} {text}\n"))
                report(title, len(heard), len(data.texts))
    if not heard:
        found = f"its lines start with {some_of(strays)}" if strays else "it gave no line at all"
        raise InputError(
            f"it transcribed no utterance: {found}. Each line must be a key, such as {next(iter(data.texts))}, and the "
            f"words. Its log is {work / 'log'}"
        )
    if strays:
        warn(f"{len(strays)} of the recogniser's lines start with no key, and are ignored: {some_of(strays)}")


def _warn_of_skips(front: Step, work: Path, missing: list[str], title: str) -> None:
    index = front.folder / "feats.scp"
    given = read_script(str(index if index.exists() else index.with_name("wav.scp")))
    for culprit, folder, wanted in (("front end", front.folder, False), ("recogniser", work, True)):
        if keys := [key for key in missing if (key in given) == wanted]:
            warn(
                f"{title}: the {culprit} skipped {len(keys)} utterances, whose words all count as errors: "
                f"{some_of(keys)}. See {folder}, and delete it to try again"
            )


def run_trial(
    workspace: Workspace, recognizer: Recognizer, front: Step, data: Data, names: tuple[str, str], characters: bool
) -> Trial:
    """`names` are those of the set and of the front end. `ref` and `hyp` in its folder are what is scored."""
    title = "{1} on {0}".format(*names)
    try:
        work = workspace.step(
            "{}/{}.heard".format(*names),
            [front.mark, *recognizer.recipe],
            lambda folder: _hear(recognizer, front.folder, folder, data, f"Decoding {title}"),
            recognizer.resumes,
        ).folder
    except InputError as error:
        raise InputError(f"the recogniser failed with {title}: {error}") from None
    heard = read_text(work / "text")
    if missing := [key for key in data.texts if key not in heard]:
        _warn_of_skips(front, work, missing, title)
    said, got = ({key: tokens(texts.get(key, ""), characters) for key in data.texts} for texts in (data.texts, heard))
    for name, texts in (("ref", said), ("hyp", got)):
        write_map(work / name, {key: " ".join(words) for key, words in texts.items()})
    return Trial(front, dict(heard), np.array([count_errors(said[key], got[key]) for key in said]))
