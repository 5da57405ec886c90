"""The utterances from which features are made: their audio, their maps and their durations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.loop import Loop
from kaldi_robust.cli.speakers import map_reader
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.framing import single
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import Sampling
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.tables.maps import read_numbers, read_spk2utt, read_utt2spk
from kaldi_robust.io.tables.reading import Table
from kaldi_robust.options import option
from kaldi_robust.programs.shared.audio_input import SignalOptions

R = TypeVar("R")

Features = Iterator[tuple[str, Array]]
"""The key and the (frames, dim) features of each utterance that did not fail."""


@dataclass(frozen=True, kw_only=True)
class ExtractionOptions(SignalOptions):
    """What Kaldi's scripts expect of any program that stands in for an extractor."""

    _GROUP = "Output"

    min_duration: float = option(0.0, "Skip utterances shorter than this many seconds")
    write_utt2dur: str = option("", "Wspecifier for the duration of each utterance, as in ark,t:utt2dur")
    output_format: str = option("kaldi", "Format of the features", choices=("kaldi", "htk"))

    def checked_duration(self, audio: Audio) -> float:
        """Return the duration in seconds, rounded as Kaldi rounds it. An utterance that is too short is an error."""
        duration = single(audio.duration)
        if duration < np.float32(self.min_duration):
            raise InputError(f"it lasts {duration:g} s, which is under --min-duration={self.min_duration:g}")
        if not len(audio.samples):
            raise InputError("it has no samples; check the file or the command")
        return duration


class Utterances(ABC):
    """The input of a `FeatureKind`: a program's wav rspecifier, or one piece of the corpus of make-feats.

    `utt2spk`, `spk2utt` and `vtln_map` are the readers of those maps, and None where there is no such map. They read
    what the options of those names give, unless a subclass has the maps already.
    """

    def __init__(self, given: GivenOptions, loop: Loop) -> None:
        self.loop = loop
        self.options = given.options(ExtractionOptions)
        self.utt2spk = map_reader(loop, given.get("utt2spk", ""), read_utt2spk)
        self.spk2utt = map_reader(loop, given.get("spk2utt", ""), read_spk2utt)
        self.vtln_map = map_reader(loop, given.get("vtln_map", ""), read_numbers)
        self.durations: dict[str, float] = {}
        """The seconds of each utterance that has passed through a `timed` function, in that order."""

    @abstractmethod
    def open_audio(self) -> Table[Audio]:
        """Start a pass over the audio."""

    @abstractmethod
    def can_be_read_twice(self) -> bool:
        """Whether `open_audio` may be called again."""

    def timed(self, function: Callable[[str, Audio], R]) -> Callable[[str, Audio], R]:
        """Wrap the work on one utterance, so that its duration is checked first, and recorded if it succeeds."""

        def timed_function(key: str, audio: Audio) -> R:
            duration = self.options.checked_duration(audio)
            result = function(key, audio)
            self.durations[key] = duration
            return result

        return timed_function

    def each_alone(self, compute: Callable[[str, Signal], Array], framing: Sampling) -> Features:
        """Return the features that `compute` makes of each key and signal, which has the rate of `framing`."""
        signal_of = self.options.signal_source(self.loop, framing)

        def features_of(key: str, audio: Audio) -> Array:
            feats = compute(key, signal_of(audio))
            if not len(feats):
                duration = self.options.checked_duration(audio)
                warn(f"{duration:g} s is too short for one frame, so its matrix is empty; --min-duration would skip it")
            return feats

        return self.loop.map(self.open_audio(), self.timed(features_of))
