"""The audio input that all programs on a wav rspecifier share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import Sampling, at_sample_frequency
from kaldi_robust.errors import warn
from kaldi_robust.io.audio.reading import read_audio, read_audio_entry
from kaldi_robust.io.specifiers import parse_read_specifier
from kaldi_robust.io.tables.reading import Table, open_table
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class AudioOptions(Options):
    """Which samples of a table of recordings make the utterances."""

    _GROUP = "Audio input"

    channel: int = option(-1, "Channel to use, from 0; -1 expects mono, and else takes 0 with a warning", minimum=-1)
    segments: str = option("", "Kaldi segments file; the table's keys then name recordings, which are cut up")

    def table(self, job: Job, rspecifier: str) -> Table[Audio]:
        """The utterances."""
        if job.open_utterances:
            return job.adopt(job.open_utterances())
        decode = read_audio if parse_read_specifier(rspecifier).kind == "scp" else read_audio_entry
        recordings = open_table(rspecifier, decode, once=True)
        if not self.segments:
            return job.adopt(recordings)
        from kaldi_robust.io.audio.segments import SegmentTable

        return job.adopt(SegmentTable(self.segments, recordings))

    def signal(self, audio: Audio, framing: Sampling | None = None) -> Signal:
        """The chosen channel, which reading has checked; with `framing`, at its sample frequency."""
        signal = audio.channel(self.channel)
        return signal if framing is None else at_sample_frequency(signal, audio.rate, framing)


@dataclass(frozen=True, kw_only=True)
class FrontEndOptions(AudioOptions):
    """What happens to the samples before framing. Estimators take it too, so that one config file serves all."""

    _GROUP = "Audio input"

    ppdn: str = option(
        "none", "First clean the audio by power distribution normalisation", choices=("none", "batch", "online")
    )
    ppdn_clean_stats: str = option(
        "", "File from compute-ppdn-stats for --ppdn, whose settings it also sets; by default, the built-in statistics"
    )

    def signal_source(self, job: Job, framing: Sampling) -> Callable[[Audio], Array]:
        """The same as `long_signal_source`, for a method that needs all of a signal at once."""
        source = self.long_signal_source(job, framing)
        return lambda audio: np.asarray(source(audio))

    def long_signal_source(self, job: Job, framing: Sampling) -> Callable[[Audio], Signal]:
        """The function from a recording to the signal that is framed."""
        treat = self.signal_treatment(job, framing)
        return lambda audio: treat(audio.channel(self.channel), audio.rate)

    def signal_treatment(self, job: Job, framing: Sampling) -> Callable[[Signal, int], Signal]:
        """The same from one channel and its rate. PPDN is imported only if it is used."""
        if self.ppdn == "none":
            if self.ppdn_clean_stats:
                warn("--ppdn-clean-stats has no effect without --ppdn=batch or --ppdn=online")
            return lambda signal, rate: at_sample_frequency(signal, rate, framing)
        from kaldi_robust.papers.ppdn.audio import ppdn_normalizer
        from kaldi_robust.programs.shared.ppdn import load_clean_stats

        clean = load_clean_stats(job, self.ppdn_clean_stats)
        normalize = ppdn_normalizer(framing.sample_frequency, clean, online=self.ppdn == "online")
        return lambda signal, rate: normalize(at_sample_frequency(signal, rate, framing))
