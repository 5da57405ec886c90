"""The audio input that all programs on a wav rspecifier share."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.cli.loop import Loop
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import Sampling, at_sample_frequency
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

    def table(self, loop: Loop, rspecifier: str) -> Table[Audio]:
        """Open the table of utterances, which are the recordings or with --segments their parts."""
        decode = read_audio if parse_read_specifier(rspecifier).kind == "scp" else read_audio_entry
        recordings = open_table(rspecifier, decode, once=True)
        if not self.segments:
            return loop.adopt(recordings)
        from kaldi_robust.io.audio.segments import SegmentTable

        return loop.adopt(SegmentTable(self.segments, recordings))

    def signal(self, audio: Audio, framing: Sampling | None = None) -> Signal:
        """Return the chosen channel, which reading has checked. With `framing`, it has that sample frequency."""
        signal = audio.channel(self.channel)
        return signal if framing is None else at_sample_frequency(signal, audio.rate, framing)
