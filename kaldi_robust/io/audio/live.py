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


def _wav_pieces(source: Source, header: wav.WavHeader) -> Iterator[Array]:
    """The samples after a header, as (samples, channels). The bytes of an incomplete block wait for the rest."""
    wanted = sys.maxsize if header.data_bytes is None else header.data_bytes
    received = 0
    held = b""
    while received < wanted:
        data = source.read_arrived(min(wanted - received, _PIECE_BYTES))
        if not data:
            break
        received += len(data)
        held += data
        if header.data_bytes is None:  # waiting to see whether tags end the stream would delay every sample
            held = wav.without_tags(held)
        blocks, held = _split_whole(held, header.block_bytes)
        if blocks:
            yield _decoded(header, blocks)
    wav.finish(source, header, received, whole=False)


def _raw_pieces(source: Source, form: RawFormat) -> Iterator[Array]:
    held = b""
    while data := source.read_arrived(_PIECE_BYTES):
        whole_samples, held = _split_whole(held + data, form.width)
        yield form.decode(whole_samples)[:, None]


def _split_whole(data: bytes, width: int) -> tuple[bytes, bytes]:
    """The whole blocks of that width, and the rest."""
    end = len(data) - len(data) % width
    return data[:end], data[end:]


def _decoded(header: wav.WavHeader, data: bytes) -> Array:
    samples = wav_samples(header, data)
    as_signal(samples.ravel(), FULL_SCALE)  # which refuses samples that are not finite
    return samples


def read_raw(source: Source, rate: int, form: RawFormat) -> Audio:
    """Start on one channel of samples with no header."""
    return Audio.in_pieces(_raw_pieces(source, form), rate, length=None)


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
    return Audio.in_pieces(_wav_pieces(source, header), header.rate, length, header.channels)
