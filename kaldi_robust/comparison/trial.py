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
from kaldi_robust.comparison.transcripts import decode_transcripts
from kaldi_robust.comparison.workspace import Step, Workspace, save
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.tables.maps import read_script, read_text
from kaldi_robust.progress import report

_CONVERT_TEXT = "convert it with 'iconv -f ENCODING -t UTF-8', where ENCODING is its own, such as WINDOWS-1252 or GBK"
_CONVERT_OUTPUT = "pass it through 'iconv -f ENCODING -t UTF-8', or convert a Kaldi model's words.txt in that way"


class References(NamedTuple):
    """The true transcripts, by key: as they were written, and as the tokens that are scored."""

    name: str
    """The name of their file."""
    texts: dict[str, str]
    tokens: dict[str, list[str]]
    normalize: Normalizer

    @classmethod
    def of(cls, name: str, given: Mapping[str, str], normalize: Normalizer, work: Path) -> References:
        texts = decode_transcripts(given, name, _CONVERT_TEXT)
        tokens = _tokens_of(texts, normalize, work)
        if not any(tokens.values()):
            raise InputError(f"{name} has no words, so there is no error rate; add the transcripts")
        return cls(name, texts, tokens, normalize)


class Trial(NamedTuple):
    """The recogniser's result behind one front end, on one test set."""

    front: Step
    digests: set[tuple[str, str]]
    """Each key, with the digest of the audio or features that the recogniser was given."""
    tokens: dict[str, list[str]]
    skipped: set[str]
    kinds: Array
    """The `Errors` of each utterance."""

    @property
    def errors(self) -> Array:
        """The number of errors in each utterance."""
        return np.asarray(self.kinds[:, :3].sum(axis=1))


def _tokens_of(texts: Mapping[str, str], normalize: Normalizer, work: Path) -> dict[str, list[str]]:
    return dict(zip(texts, normalize(list(texts.values()), work), strict=True))


def _transcripts_so_far(path: Path) -> dict[str, str]:
    """The transcripts that an earlier run has written. A last line that an interruption cut short is removed."""
    content = path.read_bytes() if path.exists() else b""
    whole_lines, newline, _ = content.rpartition(b"\n")
    save(path, whole_lines + newline)
    return dict(read_text(path))


def _transcribe(recognizer: Recognizer, front: Path, work: Path, data: Data, title: str) -> None:
    """Run the recogniser on the data directory `front`, and add each transcript to `work`/text as it comes."""
    transcripts = _transcripts_so_far(work / "text")
    strays = []
    with (work / "text").open("ab", buffering=0) as file:
        report(title, len(transcripts), len(data.texts))
        for key, text in recognizer.decode(front, work, set(transcripts)):
            if key not in data.texts:
                strays.append(key[:40])
            elif key in transcripts:
                raise InputError(f"it gave two transcripts for '{key}'; it must give one line for each utterance")
            else:
                transcripts[key] = text
                file.write(os.fsencode(f"{key} {text}\n"))
                report(title, len(transcripts), len(data.texts))
    if not transcripts:
        found = f"its lines start with {some_of(strays)}" if strays else "it gave no line at all"
        raise InputError(
            f"it transcribed no utterance: {found}. Each line must be a key, such as {next(iter(data.texts))}, and the "
            f"words. Its log is {work / 'log'}"
        )
    if strays:
        warn(f"{len(strays)} of the recogniser's lines start with no key, and are ignored: {some_of(strays)}")


def _warn_of_skips(front: Step, work: Path, missing: list[str], title: str) -> None:
    """Say which of the utterances without a transcript the front end skipped, and which the recogniser did."""
    index = front.folder / "feats.scp"
    if not index.exists():
        index = front.folder / "wav.scp"
    given = read_script(str(index))
    skips = (
        ("front end", front.folder, [key for key in missing if key not in given]),
        ("recogniser", work, [key for key in missing if key in given]),
    )
    for culprit, folder, keys in skips:
        if keys:
            warn(
                f"{title}: the {culprit} skipped {len(keys)} utterances, whose words all count as errors: "
                f"{some_of(keys)}. See {folder}, and delete it to try again"
            )


def _as_scored(tokens: Mapping[str, list[str]]) -> bytes:
    """A Kaldi text of the tokens, in UTF-8."""
    return as_list({key: as_bytes_read(" ".join(words)) for key, words in tokens.items()})


def run_trial(
    workspace: Workspace,
    recognizer: Recognizer,
    front: Step,
    data: Data,
    references: References,
    names: tuple[str, str],
) -> Trial:
    """Decode what a front end has made, and count the errors. `names` are those of the set and of the front end.

    The files `ref` and `hyp` in the trial's folder hold what is scored.
    """
    set_name, front_name = names
    title = f"{front_name} on {set_name}"
    present = data.only(read_script(front.folder / "wav.scp"))
    workspace.write(front.folder / "text", as_list(present.texts))
    try:
        work = workspace.step(
            f"{set_name}/{front_name}.heard",
            [front.mark, *recognizer.recipe],
            lambda folder: _transcribe(recognizer, front.folder, folder, data, f"Decoding {title}"),
            resumes=recognizer.resumes,
            opaque=recognizer.opaque,
        ).folder
    except InputError as error:
        raise InputError(f"the recogniser failed with {title}: {error}") from None

    transcripts = read_text(work / "text")
    missing = [key for key in data.texts if key not in transcripts]
    if missing:
        _warn_of_skips(front, work, missing, title)
    in_order = {key: transcripts.get(key, "") for key in data.texts}
    texts = decode_transcripts(in_order, "the recogniser's output", _CONVERT_OUTPUT)
    hypotheses = _tokens_of(texts, references.normalize, workspace.scratch)
    workspace.write(work / "ref", _as_scored(references.tokens))
    workspace.write(work / "hyp", _as_scored(hypotheses))
    kinds = np.array([Errors.of(references.tokens[key], tokens) for key, tokens in hypotheses.items()])
    return Trial(front, read_digests(front.folder), hypotheses, set(missing), kinds)
