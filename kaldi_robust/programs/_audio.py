"""The audio input that all programs on a wav rspecifier share."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.signal import FULL_SCALE, as_signal, at_sample_frequency
from kaldi_robust.io.audio import Audio, read_audio, read_wav_entry
from kaldi_robust.io.specifiers import parse_read_specifier
from kaldi_robust.io.tables import Table, open_table
from kaldi_robust.native.lanes import Array
from kaldi_robust.options import Options, option
from kaldi_robust.programs._job import Job


@dataclass(frozen=True, kw_only=True)
class AudioOptions(Options):
    """Which samples of a table of recordings make the utterances."""

    channel: int = option(-1, "Channel to use, from 0; -1 expects mono, and else takes 0 with a warning", minimum=-1)
    segments: str = option("", "Kaldi segments file; the table's keys then name recordings, which are cut up")

    def table(self, job: Job, rspecifier: str) -> Table[Audio]:
        """The utterances."""
        if job.open_utterances:
            return job.adopt(job.open_utterances())
        decode = read_audio if parse_read_specifier(rspecifier).kind == "scp" else read_wav_entry
        recordings = open_table(rspecifier, decode, once=True)
        if not self.segments:
            return job.adopt(recordings)
        from kaldi_robust.io.segments import SegmentTable

        return job.adopt(SegmentTable(self.segments, recordings))

    def signal(self, audio: Audio, framing: FrameOptions | None = None) -> Array:
        """The chosen channel, checked; with `framing`, at its sample frequency."""
        signal = as_signal(audio.channel(self.channel), FULL_SCALE)
        return signal if framing is None else at_sample_frequency(signal, audio.rate, framing)
