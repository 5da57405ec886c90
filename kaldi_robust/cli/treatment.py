"""A program that turns audio into audio: what it must provide, and the options that all of them have."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.audio_output import Live, convert_live, convert_whole
from kaldi_robust.cli.job import Job
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.wav_output import write_flac
from kaldi_robust.io.sources import Place
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.options import option

if TYPE_CHECKING:
    from kaldi_robust.corpus.output import Output
    from kaldi_robust.corpus.reading import Corpus


@dataclass(frozen=True, kw_only=True)
class TreatmentOptions(AudioOptions):
    """The options of every such program."""

    channel: int = option(-1, "The one channel to write, from 0; -1 treats and writes each", minimum=-1)
    nj: int = option(1, "Number of parallel jobs, for a folder or a data directory", minimum=1, maximum=1024)
    format: str = option(
        "wav", "Format of the files that are written; a name that ends in .flac means FLAC", choices=("wav", "flac")
    )
    data_dir: bool = option(False, "Make a data directory, from one, from a folder of audio or from a file; it resumes")
    keep_earlier: bool = option(False, "With --data-dir, keep the audio that is superseded, for copies that name it")


class Treatment(ABC):
    """What a program does to its audio. Workers are sent it, so it must pickle."""

    PROGRAM: ClassVar[str]
    """The program's name, by which a data directory is known as its own."""
    CUTS_SEGMENTS: ClassVar[bool] = False
    """Whether each segment of a data directory is treated by itself, and so becomes a recording."""

    def __init__(self, options: TreatmentOptions, online: bool) -> None:
        self.options = options
        self.online = online
        self.keeps_times = False
        """Whether segments refer to the times of the recordings that are treated."""

    @abstractmethod
    def settings(self) -> object:
        """Return all that the samples depend on, but for their source and --channel."""

    @abstractmethod
    def whole(self, audio: Audio, finding: Any = None) -> Audio:
        """Treat a recording or a segment, as its pieces are read. `finding` is what `survey` gave for it."""

    @abstractmethod
    def start_live(self, empty: Audio) -> tuple[Live, int]:
        """Begin on audio that is still arriving, as `convert_live` asks."""

    def survey(self, job: Job, corpus: Corpus, output: Output) -> dict[str, Any]:
        """Return plain data for each utterance of a data directory whose treatment depends on other utterances."""
        return {}

    def leaves_one_channel(self) -> bool:
        return self.options.channel >= 0

    def write_live(self, name: Place, output: str) -> None:
        convert_live(name, output, self.start_live)

    def write_file(self, name: Place, output: str) -> None:
        """Treat one file or pipe."""
        if self.options.format == "flac":
            write_flac(output, self.whole(read_object(name, read_audio)))
        elif self.online:
            self.write_live(name, output)
        else:
            convert_whole(name, output, self.whole)
