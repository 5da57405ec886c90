"""What compare needs of a recogniser, and the kinds that are a shell command or a Python function."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import PLAIN, Candidate, variants
from kaldi_robust.comparison.options import ModelExtractor
from kaldi_robust.comparison.papers import Plan, Situation, plan_for_audio
from kaldi_robust.comparison.shell import describe_command, filled, output_of, run
from kaldi_robust.comparison.workspace import Recipe, describe_function
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError
from kaldi_robust.io.files import read_audio
from kaldi_robust.io.tables.maps import read_script
from kaldi_robust.io.text import Line, read_lines

Transcriber = Callable[[Array, int], str]
"""A user's function from samples within ±1 and their rate to text."""


class Recognizer(ABC):
    title: str
    """Its name on the page."""
    recipe: Recipe
    """Values that change when its model or its settings do."""
    extractor: ModelExtractor | None = None
    """The extractor of its input features, if it can take those in place of audio."""
    resumes = False
    """Whether it decodes each utterance by itself, so that it can go on in the middle of a set."""
    opaque = False
    """Whether it is the user's code, whose results may change though its `recipe` does not."""
    search_path = ""
    """The PATH that finds Kaldi's programs, if it takes features."""

    def candidates(self, strengths: Sequence[float], multichannel: bool, rates: Collection[int]) -> list[Candidate]:
        """The plain front end and then our own, for audio that has those sample rates."""
        own = variants("enhance", strengths, multichannel)
        return [Candidate(PLAIN), *(Candidate(name, program="wav-enhance", flags=flags) for name, flags in own)]

    def papers(self, situation: Situation) -> Plan:
        """The papers' methods that it can take with no retraining, and why it cannot take the others."""
        return plan_for_audio(situation)

    def recipe_lines(self, data: Path, model: Path, with_deltas: bool) -> list[str]:
        """The lines that make a data directory with new features ready to decode. `model` is for a copy of itself."""
        return []

    @abstractmethod
    def decode(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        """The key and the hypothesis of each utterance of the data directory `data`, as they come.

        `work` is a folder for its own files. It leaves out the keys in `done`, which is empty unless it `resumes`.
        """


def describe_folder(folder: Path) -> bytes:
    """A value that changes when any file below a model's folder does."""
    return describe_files(sorted(map(str, folder.rglob("*"))))


def files_to_decode(data: Path, done: Container[str]) -> dict[str, str]:
    """The audio file of each utterance of a data directory that is not `done`."""
    return {key: path for key, path in read_script(str(data / "wav.scp")).items() if key not in done}


def hypotheses_in(lines: Iterable[Line]) -> Iterator[tuple[str, str]]:
    """The key and the words of each line of a Kaldi text."""
    for line in lines:
        key, *words = line.fields()
        yield key, " ".join(words)


def as_bytes_read(text: str) -> str:
    """Text in the form that a line of UTF-8 from a file or a command has, in any locale."""
    return os.fsdecode(" ".join(text.split()).encode(errors="surrogateescape"))


class CommandRecognizer(Recognizer):
    """A command that is given {wav_scp} or the whole {data} directory, and prints a Kaldi text or writes {text}."""

    opaque = True

    def __init__(self, command: str) -> None:
        names_its_input = "{wav_scp}" in command or "{data}" in command
        self._command = command if names_its_input else f"{command} {{wav_scp}}"
        self.title = command
        self.recipe = describe_command(command)

    def decode(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        written = work / "written"
        log = work / "log"
        command = filled(self._command, {"wav_scp": data / "wav.scp", "data": data, "text": written})
        if "{text}" in self._command:
            run(command, log)
            if not os.path.exists(written):
                raise InputError(f"it did not write {{text}}. Its log is {log}")
            lines = read_lines(str(written))
        else:
            lines = output_of(command, log)
        yield from hypotheses_in(lines)


class FunctionRecognizer(Recognizer):
    resumes = True
    opaque = True

    def __init__(self, function: Transcriber) -> None:
        self._function = function
        self.title = getattr(function, "__name__", "a function")
        self.recipe = [describe_function(function)]

    def decode(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        for key, path in files_to_decode(data, done).items():
            samples, rate = read_audio(path)
            text = self._function(samples.astype(np.float32) / FULL_SCALE, rate)
            if not isinstance(text, str):
                raise InputError(f"it must return a string, but for {key} it gave {text!r:.60}")
            yield key, as_bytes_read(text)
