"""Writing 16-bit WAV, as a file or an entry of a table, in pieces while it is being made."""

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
from kaldi_robust.io.sinks import Sink, is_file_output, open_live_output, open_output

MOST_RIFF_BYTES = 0xFFFFFFFF
_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_SIZES = struct.Struct("<4sIQQQI")
_COPY_BYTES = 1 << 20
_FLAC_CHANNELS, _FLAC_RATE = 8, 655350
_UNKNOWN_SIZE = 0xFFFFFFFF  # Kaldi, SoX and FFmpeg then read to the end of the stream


def _is_large(audio: Audio, length: int | None) -> bool:
    return _HEADER.size + 2 * audio.channels * (length or 0) > MOST_RIFF_BYTES


def _header(audio: Audio, length: int | None) -> bytes:
    """That of RF64, if plain WAV cannot count so many samples."""
    block = 2 * audio.channels
    form = b"fmt ", 16, 1, audio.channels, audio.rate, min(block * audio.rate, _UNKNOWN_SIZE), block, 16, b"data"
    if length is not None and not _is_large(audio, length):
        return _HEADER.pack(b"RIFF", _HEADER.size - 8 + block * length, b"WAVE", *form, block * length)
    unknown = _HEADER.pack(b"RIFF", _UNKNOWN_SIZE, b"WAVE", *form, _UNKNOWN_SIZE)
    if length is None:
        return unknown
    sizes = _SIZES.pack(b"ds64", 28, _HEADER.size + _SIZES.size - 8 + block * length, block * length, length, 0)
    return b"RF64" + unknown[4:12] + sizes + unknown[12:]


def _as_int16(audio: Audio) -> Generator[Array, None, None]:
    """Samples beyond full scale are clipped, with a warning."""
    count = clipped = 0
    try:
        for piece in audio.pieces():
            whole = np.rint(piece)
            limited = whole.clip(-FULL_SCALE, FULL_SCALE - 1)
            count, clipped = count + whole.size, clipped + int(np.count_nonzero(limited != whole))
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
    """To a wxfilename. The encoder needs a file in which it can go back, so it gets a temporary one."""
    import soundfile

    if audio.channels > _FLAC_CHANNELS:
        raise InputError(
            f"FLAC has a limit of eight channels, and this has {audio.channels}; write WAV, or take one with --channel"
        )
    if audio.rate > _FLAC_RATE:
        raise InputError(f"FLAC has a limit of {_FLAC_RATE} Hz, and this has {audio.rate}; write WAV")
    spool = Spool()
    try:
        with soundfile.SoundFile(
            os.dup(spool.file.fileno()), "w", audio.rate, audio.channels, "PCM_16", format="FLAC"
        ) as file:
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
    """One of another size takes a copy of the file."""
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
    """Of a stream of that many bytes, in the file of that name, if there is one."""
    first = _header(audio, audio.expected_length)
    if (written := (size - len(first)) // (2 * audio.channels)) == audio.expected_length or written < 0:
        return
    with suppress(OSError):  # the first header is usable too
        if is_file_output(name) and os.path.isfile(name):
            return _put_header(name, first, _header(audio, written))
    if _is_large(audio, written):
        warn("the output is over 4 GiB, and its header cannot say so; other tools may read only a part of it")


def stream_wav(name: str, audio: Audio, live: bool = False, raw: RawFormat | None = None) -> None:
    """Write to a wxfilename, flushing each piece as soon as it comes. With `raw`, there is no header.

    A file's header gets the true length in the end. Of `live` audio, what came before an interruption is kept.
    """
    sink, header, kept = None, b"" if raw else _header(audio, audio.expected_length), live
    try:
        with open_live_output(name, len(header)) if live else open_output(name) as sink:
            sink.write(header)
            _write_samples(sink, audio, True, raw or RAW_FORMATS["s16"])
        kept = True
    finally:
        if sink and kept and not raw:
            _correct_length(sink.name if is_file_output(name) else "", audio, sink.offset)
