"""Reading a recording in pieces, each as soon as it has arrived."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kaldi_robust.dsp.signal import FULL_SCALE, as_signal
from kaldi_robust.io.audio import wav
from kaldi_robust.io.audio.raw import RawFormat
from kaldi_robust.io.audio.reading import read_audio, read_compressed_wav, wav_samples
from kaldi_robust.io.audio.recording import Audio
from kaldi_robust.io.sources import Source

_PIECE_BYTES = 1 << 17


class LiveAudio(NamedTuple):
    """A recording of which only the header may have arrived."""

    start: Audio
    """No samples, but the rate and the number of channels."""
    length: int | None
    """The samples to expect, if that is known."""
    pieces: Iterator[Audio]


def _pieces(source: Source, header: wav.WavHeader) -> Iterator[Audio]:
    wanted = sys.maxsize if header.data_bytes is None else header.data_bytes
    received, held = 0, b""
    while received < wanted and (data := source.read_arrived(min(wanted - received, _PIECE_BYTES))):
        received, held = received + len(data), held + data
        if header.data_bytes is None:  # waiting to see whether they end the stream would delay every sample
            held = wav.without_tags(held)
        if whole := len(held) - len(held) % header.block_bytes:
            yield _decoded(header, held[:whole])
            held = held[whole:]
    wav.finish(source, header, received, whole=False)


def _decoded(header: wav.WavHeader, data: bytes) -> Audio:
    samples = wav_samples(header, data)
    as_signal(samples.ravel(), FULL_SCALE)
    return Audio(samples, header.rate)


def read_raw(source: Source, rate: int, form: RawFormat) -> LiveAudio:
    """Start on one channel of samples with no header."""

    def pieces() -> Iterator[Audio]:
        held = b""
        while data := source.read_arrived(_PIECE_BYTES):
            data = held + data
            held = data[len(data) - len(data) % form.width :]
            yield Audio(form.decode(data[: len(data) - len(held)])[:, None], rate)

    return LiveAudio(Audio(np.empty((0, 1), np.int16), rate), None, pieces())


def read_live(source: Source) -> LiveAudio:
    """Start on a recording. WAV is read as it comes, unless it is compressed; all else is read whole."""
    if wav.starts(source):
        header = wav.read_header(source)
        if header.is_stateless:
            size = header.data_bytes
            if size and source.size:
                size = min(size, source.size - source.offset)
            start = Audio(np.empty((0, header.channels), np.int16), header.rate)
            return LiveAudio(start, None if size is None else size // header.block_bytes, _pieces(source, header))
        audio = read_compressed_wav(source, header)
    else:
        audio = read_audio(source)
    return LiveAudio(audio.part(0, 0), len(audio.samples), iter([audio]))
