"""Writing 16-bit WAV, FLAC or bare samples, in pieces while the audio is being made."""

from __future__ import annotations

import os
import struct
from collections.abc import Generator
from contextlib import closing, suppress

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.audio.raw import RAW_FORMATS, RawFormat
from kaldi_robust.io.audio.spool import Spool
from kaldi_robust.io.audio.wav import CHUNK_HEADER_BYTES, PCM
from kaldi_robust.io.sinks import Sink, is_file_output, open_live_output, open_output

MOST_RIFF_BYTES = 0xFFFFFFFF
_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_DS64 = struct.Struct("<4sIQQQI")  # the chunk in which RF64 has its sizes
_BITS = 16
_COPY_BYTES = 1 << 20
_MOST_FLAC_CHANNELS = 8
_HIGHEST_FLAC_RATE = 655350
_UNKNOWN_SIZE = 0xFFFFFFFF  # Kaldi, SoX and FFmpeg then read to the end of the stream


def _is_large(audio: Audio, length: int | None) -> bool:
    """Whether plain WAV cannot count that many samples of the audio."""
    return _HEADER.size + 2 * audio.channels * (length or 0) > MOST_RIFF_BYTES


def _riff_header(audio: Audio, total_bytes: int, data_bytes: int) -> bytes:
    block_bytes = 2 * audio.channels
    bytes_per_second = min(block_bytes * audio.rate, _UNKNOWN_SIZE)
    format_chunk = b"fmt ", 16, PCM, audio.channels, audio.rate, bytes_per_second, block_bytes, _BITS
    return _HEADER.pack(b"RIFF", total_bytes, b"WAVE", *format_chunk, b"data", data_bytes)


def _header(audio: Audio, length: int | None) -> bytes:
    """The header for that many samples, or for an unknown number. It is RF64 if plain WAV cannot count them."""
    if length is None:
        return _riff_header(audio, _UNKNOWN_SIZE, _UNKNOWN_SIZE)
    data_bytes = 2 * audio.channels * length
    total_bytes = _HEADER.size - CHUNK_HEADER_BYTES + data_bytes
    if not _is_large(audio, length):
        return _riff_header(audio, total_bytes, data_bytes)
    plain = _riff_header(audio, _UNKNOWN_SIZE, _UNKNOWN_SIZE)
    ds64 = _DS64.pack(b"ds64", _DS64.size - CHUNK_HEADER_BYTES, total_bytes + _DS64.size, data_bytes, length, 0)
    return b"RF64" + plain[4:12] + ds64 + plain[12:]


def _as_int16(audio: Audio) -> Generator[Array, None, None]:
    """The pieces of the audio, rounded. Samples beyond full scale are clipped, with a warning."""
    count = clipped = 0
    try:
        for piece in audio.pieces():
            whole = np.rint(piece)
            limited = whole.clip(-FULL_SCALE, FULL_SCALE - 1)
            count += whole.size
            clipped += int(np.count_nonzero(limited != whole))
            yield limited.astype(np.int16)
    finally:
        if clipped:
            warn(f"{clipped} of {count} samples passed full scale and were clipped; lower the level of the input")


def _write_samples(sink: Sink, audio: Audio, flush: bool, form: RawFormat = RAW_FORMATS["s16"]) -> None:
    with closing(_as_int16(audio)) as pieces:
        for piece in pieces:
            sink.write(form.encode(piece))
            if flush:
                sink.flush()


def write_flac(name: str, audio: Audio) -> None:
    """Write 16-bit FLAC to a wxfilename. The encoder needs a file in which it can go back, so it gets a spool."""
    import soundfile

    if audio.channels > _MOST_FLAC_CHANNELS:
        raise InputError(
            f"FLAC has a limit of eight channels, and this has {audio.channels}; write WAV, or take one with --channel"
        )
    if audio.rate > _HIGHEST_FLAC_RATE:
        raise InputError(f"FLAC has a limit of {_HIGHEST_FLAC_RATE} Hz, and this has {audio.rate}; write WAV")
    spool = Spool()
    try:
        descriptor = os.dup(spool.file.fileno())  # which the encoder closes
        with soundfile.SoundFile(descriptor, "w", audio.rate, audio.channels, "PCM_16", format="FLAC") as file:
            for piece in _as_int16(audio):
                file.write(piece)
    except soundfile.SoundFileError as error:
        raise InputError(
            f"cannot make FLAC of {audio.channels} channels at {audio.rate} Hz ({error}); write WAV, or empty TMPDIR"
        ) from None
    spool.file.seek(0)
    with open_output(name) as sink:
        while data := spool.file.read(_COPY_BYTES):
            sink.write(data)


def write_wav(sink: Sink, audio: Audio, binary: bool = True) -> None:
    """Write a WAV file. As in Kaldi's archives, it has no binary mark and no text form."""
    if _is_large(audio, audio.expected_length):
        warn("the audio is over 4 GiB, so it is written as RF64, which Kaldi's own programs cannot read")
    sink.write(_header(audio, audio.expected_length))
    _write_samples(sink, audio, flush=False)


def _put_header(name: str, old: bytes, new: bytes) -> None:
    """Replace the header of a file. If the new one has another size, the file is copied."""
    with open(name, "r+b") as file:
        if len(new) == len(old):
            file.write(new)
            return
        file.seek(len(old))
        with open_output(name) as sink:
            sink.write(new)
            while data := file.read(_COPY_BYTES):
                sink.write(data)


def _correct_length(name: str, audio: Audio, size: int) -> None:
    """Give the true length to the header of a stream of `size` bytes, if that went to a file called `name`."""
    first = _header(audio, audio.expected_length)
    written = (size - len(first)) // (2 * audio.channels)
    if written == audio.expected_length or written < 0:
        return
    with suppress(OSError):  # the first header is usable too
        if is_file_output(name) and os.path.isfile(name):
            _put_header(name, first, _header(audio, written))
            return
    if _is_large(audio, written):
        warn("the output is over 4 GiB, and its header cannot say so; other tools may read only a part of it")


def stream_wav(name: str, audio: Audio, live: bool = False, raw: RawFormat | None = None) -> None:
    """Write to a wxfilename, flushing each piece as soon as it comes. With `raw`, there is no header.

    A file's header gets the true length in the end. Of `live` audio, what came before an interruption is kept.
    """
    header = b"" if raw else _header(audio, audio.expected_length)
    output = open_live_output(name, len(header)) if live else open_output(name)
    sink = None
    is_kept = live
    try:
        with output as sink:
            sink.write(header)
            _write_samples(sink, audio, flush=True, form=raw or RAW_FORMATS["s16"])
        is_kept = True
    finally:
        if sink and is_kept and not raw:
            _correct_length(sink.name if is_file_output(name) else "", audio, sink.offset)
