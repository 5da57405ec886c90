"""What compare needs of a recogniser, and the kinds that are a shell command or a Python function."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from pathlib import Path

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import PLAIN, Candidate, variants
from kaldi_robust.comparison.shell import describe_command, filled, output_of, run
from kaldi_robust.comparison.workspace import Recipe, describe_function
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError
from kaldi_robust.front_end.features.options import MelExtractor
from kaldi_robust.io.files import read_audio
from kaldi_robust.io.tables.maps import read_script
from kaldi_robust.io.text import read_lines

Transcriber = Callable[[Array, int], str]


class Recognizer(ABC):
    extractor: MelExtractor | None = None
    """That of its features, if it can take them in place of audio."""
    resumes = False
    """Whether it hears each utterance by itself, so that it can go on in the middle of a set."""
    opaque = False
    """Whether it is the user's code, whose results may change though its `recipe` does not."""
    prints_utf8 = False
    title: str
    recipe: Recipe

    def candidates(self, strengths: Sequence[float], several: bool, rates: Collection[int]) -> list[Candidate]:
        """The plain front end and then our own, for audio of those rates, and perhaps of `several` channels."""
        own = (Candidate(n, program="wav-enhance", flags=flags) for n, flags in variants("enhance", strengths, several))
        return [Candidate(PLAIN), *own]

    @abstractmethod
    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        """Keys and transcripts for a data directory. `work` is for its own files; `done` is empty unless it resumes."""


class CommandRecognizer(Recognizer):
    """It is given {wav_scp}, or the whole {data} directory, and prints a Kaldi text or writes it to {text}."""

    opaque = True

    def __init__(self, command: str) -> None:
        self.title = command
        self._command = command if "{wav_scp}" in command or "{data}" in command else f"{command} {{wav_scp}}"
        self.recipe = describe_command(command)

    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        written, log = work / "written", work / "log"
        command = filled(self._command, {"wav_scp": data / "wav.scp", "data": data, "text": written})
        if "{text}" in self._command:
            run(command, log)
            if not os.path.exists(written):
                raise InputError(f"it did not write {{text}}. Its log is {log}")
        for line in read_lines(str(written)) if "{text}" in self._command else output_of(command, log):
            key, *words = line.fields()
            yield key, " ".join(words)


def as_bytes_read(text: str) -> str:
    """Text in the form that a line of UTF-8 from a file or a command has, in any locale."""
    return os.fsdecode(" ".join(text.split()).encode(errors="surrogateescape"))


class FunctionRecognizer(Recognizer):
    resumes = opaque = prints_utf8 = True

    def __init__(self, function: Transcriber) -> None:
        self._function, self.recipe = function, [describe_function(function)]
        self.title = getattr(function, "__name__", "a function")

    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        for key, path in read_script(str(data / "wav.scp")).items():
            if key not in done:
                samples, rate = read_audio(path)
                if not isinstance(text := self._function(samples.astype(np.float32) / FULL_SCALE, rate), str):
                    raise InputError(f"it must return a string, but for {key} it gave {text!r:.60}")
                yield key, as_bytes_read(text)
