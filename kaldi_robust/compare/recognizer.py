"""What compare needs of a recogniser, and the kind that is a shell command."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from pathlib import Path

from kaldi_robust.compare.candidates import PLAIN, Candidate, enhancers
from kaldi_robust.compare.shell import describe_command, filled, output_of, run
from kaldi_robust.compare.workspace import Recipe
from kaldi_robust.errors import InputError
from kaldi_robust.io.text import read_lines
from kaldi_robust.methods.robust.options import MelExtractor


class Recognizer(ABC):
    extractor: MelExtractor | None = None
    """That of its features, if it can take them in place of audio."""
    resumes = False
    """Whether it hears each utterance by itself, so that it can go on in the middle of a set."""
    recipe: Recipe

    def candidates(self, strengths: Sequence[float]) -> list[Candidate]:
        """The plain front end, and then our own."""
        return [Candidate(PLAIN, ""), *enhancers(strengths)]

    @abstractmethod
    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        """Keys and transcripts for a data directory. `work` is for its own files; `done` is empty unless it resumes."""


class CommandRecognizer(Recognizer):
    """It is given {wav_scp}, or the whole {data} directory, and prints a Kaldi text or writes it to {text}."""

    def __init__(self, command: str) -> None:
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
