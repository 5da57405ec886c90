"""Front ends that are several commands, as a recipe would run them.

A script is a function from the places of its files to pipelines. The same function gives the commands that are scored
and those that are advised, so the two cannot differ.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.shell import quoted
from kaldi_robust.launching import own_command


class SourceDir(NamedTuple):
    """A data directory as our own programs are to read it."""

    folder: Path
    channel: int
    """The value of --channel."""
    multichannel: bool
    """Whether some of its utterances have several channels, of which none was chosen."""
    has_segments: bool
    has_spk2utt: bool

    @classmethod
    def at(cls, folder: Path, channel: int, multichannel: bool) -> SourceDir:
        """A directory that exists already."""
        return cls(folder, channel, multichannel, (folder / "segments").exists(), (folder / "spk2utt").exists())

    @property
    def wav_table(self) -> str:
        """The rspecifier of its audio. As in Kaldi's scripts, a file that cannot be read is skipped."""
        return f"scp,p:{self.folder / 'wav.scp'}"

    @property
    def utt2spk_flag(self) -> str:
        return f"--utt2spk=ark:{self.folder / 'utt2spk'}"

    @property
    def spk2utt_flag(self) -> str:
        return f"--spk2utt=ark:{self.folder / 'spk2utt'}"

    def audio_flags(self, takes_all_channels: bool = False) -> list[str]:
        """The options that choose the samples of each utterance."""
        flags = []
        if self.channel >= 0:
            flags.append(f"--channel={self.channel}")
        elif self.multichannel and not takes_all_channels:
            flags.append("--channel=0")
        if self.has_segments:
            flags.append(f"--segments={self.folder / 'segments'}")
        return flags


class OwnCall(NamedTuple):
    """A call of one of our programs."""

    program: str
    words: Sequence[str | Path]


Pipeline = Sequence[OwnCall | str]
"""Commands with pipes between them. A string is text for the shell, such as a call of one of Kaldi's programs."""


def own(program: str, *words: str | Path) -> OwnCall:
    return OwnCall(program, words)


def _as_text(pipeline: Pipeline, launch: Callable[[str], Sequence[str]]) -> str:
    return " | ".join(
        each if isinstance(each, str) else quoted(*launch(each.program), *each.words) for each in pipeline
    )


def as_typed(pipeline: Pipeline) -> str:
    """The line that a user types, with our programs on PATH."""
    return _as_text(pipeline, lambda program: [program])


def as_run(pipelines: Sequence[Pipeline], search_path: str = "") -> str:
    """A shell script that stops at the first failure. It finds Kaldi's programs in `search_path`, and ours anyhow."""
    lines = ["set -e"]
    if search_path:
        lines.append(f"export PATH={quoted(search_path)}")
    lines += [_as_text(pipeline, own_command) for pipeline in pipelines]
    return "\n".join(lines)


class Statistics(NamedTuple):
    """A file that scripts need, which depends on the model or its training audio but on no test set."""

    name: str
    """The file's name, which is also the name of the step that makes it."""
    pipeline: Callable[[Path, Path], Pipeline]
    """Takes the folder with the lists of the training audio, and the file to write."""
    needs_training_audio: bool = True


class Places(NamedTuple):
    """Where a script reads and writes."""

    source: SourceDir
    statistics: Mapping[str, Path]
    """The file of each of its statistics, by name."""
    work: Path
    """A folder for the files that it makes on the way."""
    output: str
    """The wspecifier of its features or its audio."""


class Script(NamedTuple):
    pipelines: Callable[[Places], Sequence[Pipeline]]
    statistics: Sequence[Statistics] = ()
    makes_features: bool = True
    with_deltas: bool = False
    """Whether its features are the model's whole input, in place of the output of apply-cmvn and add-deltas."""
    has_estimator: bool = False
    """Whether our estimator is among its stages."""
