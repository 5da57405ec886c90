"""One front end and the recogniser on one test set."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.normalizing import Normalizer
from kaldi_robust.comparison.recognizer import Recognizer, as_bytes_read
from kaldi_robust.comparison.scoring import Errors
from kaldi_robust.comparison.sets import Data, as_list, read_digests, some_of
from kaldi_robust.comparison.transcripts import as_unicode, encoding_of, require_one_encoding
from kaldi_robust.comparison.workspace import Step, Workspace, save
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.tables.maps import read_script, read_text
from kaldi_robust.progress import report


class References(NamedTuple):
    name: str
    """Of their file."""
    encoding: str
    texts: dict[str, str]
    tokens: dict[str, list[str]]
    normalize: Normalizer

    @classmethod
    def of(cls, name: str, given: Mapping[str, str], normalize: Normalizer, work: Path) -> References:
        encoding = encoding_of(given.values())
        texts = {key: as_unicode(text, encoding) for key, text in given.items()}
        tokens = dict(zip(texts, normalize(list(texts.values()), work), strict=True))
        if not any(tokens.values()):
            raise InputError(f"{name} has no words, so there is no error rate; add the transcripts")
        return cls(name, encoding, texts, tokens, normalize)


class Trial(NamedTuple):
    front: Step
    digests: set[tuple[str, str]]
    """Of what the recogniser was given."""
    tokens: dict[str, list[str]]
    skipped: set[str]
    kinds: Array
    """The `Errors` of each utterance."""

    @property
    def errors(self) -> Array:
        return np.asarray(self.kinds[:, :3].sum(axis=1))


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
    workspace: Workspace, recognizer: Recognizer, front: Step, data: Data, said: References, names: tuple[str, str]
) -> Trial:
    """`names` are those of the set and of the front end. `ref` and `hyp` in its folder are what is scored."""
    title = "{1} on {0}".format(*names)
    workspace.write(front.folder / "text", as_list(data.only(read_script(front.folder / "wav.scp")).texts))
    try:
        work = workspace.step(
            "{}/{}.heard".format(*names),
            [front.mark, *recognizer.recipe],
            lambda folder: _hear(recognizer, front.folder, folder, data, f"Decoding {title}"),
            resumes=recognizer.resumes,
            opaque=recognizer.opaque,
        ).folder
    except InputError as error:
        raise InputError(f"the recogniser failed with {title}: {error}") from None
    heard = read_text(work / "text")
    if missing := [key for key in data.texts if key not in heard]:
        _warn_of_skips(front, work, missing, title)
    require_one_encoding(said.name, said.encoding, encoding := encoding_of(heard.values()))
    texts = [as_unicode(heard.get(key, ""), said.encoding or encoding) for key in data.texts]
    got = dict(zip(data.texts, said.normalize(texts, workspace.scratch), strict=True))
    for name, tokens in (("ref", said.tokens), ("hyp", got)):
        workspace.write(work / name, as_list({key: as_bytes_read(" ".join(words)) for key, words in tokens.items()}))
    kinds = np.array([Errors.of(said.tokens[key], got[key]) for key in got])
    return Trial(front, read_digests(front.folder), got, set(missing), kinds)
