"""Reading a recording in pieces, each as soon as it has arrived."""

from __future__ import annotations

import sys
from collections.abc import Iterator

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.signal import FULL_SCALE, as_signal
from kaldi_robust.io.audio import wav
from kaldi_robust.io.audio.raw import RawFormat
from kaldi_robust.io.audio.reading import read_audio, read_compressed_wav, wav_samples
from kaldi_robust.io.sources import Source

_PIECE_BYTES = 1 << 17


def _pieces(source: Source, header: wav.WavHeader) -> Iterator[Array]:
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


def _decoded(header: wav.WavHeader, data: bytes) -> Array:
    samples = wav_samples(header, data)
    as_signal(samples.ravel(), FULL_SCALE)
    return samples


def read_raw(source: Source, rate: int, form: RawFormat) -> Audio:
    """Start on one channel of samples with no header."""

    def pieces() -> Iterator[Array]:
        held = b""
        while data := source.read_arrived(_PIECE_BYTES):
            data = held + data
            held = data[len(data) - len(data) % form.width :]
            yield form.decode(data[: len(data) - len(held)])[:, None]

    return Audio.in_pieces(pieces(), rate, length=None)


def read_live(source: Source) -> Audio:
    """Start on a recording. WAV is read as it comes, unless it is compressed; all else is read whole."""
    if not wav.starts(source):
        return read_audio(source)
    header = wav.read_header(source)
    if not header.is_stateless:
        return read_compressed_wav(source, header)
    size = header.data_bytes
    if size and source.size:
        size = min(size, source.size - source.offset)
    length = None if size is None else size // header.block_bytes
    return Audio.in_pieces(_pieces(source, header), header.rate, length, header.channels)
