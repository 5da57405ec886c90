"""Writing 16-bit WAV, as a file or an entry of a table, in pieces while it is being made."""

from __future__ import annotations

import os
import struct
from collections.abc import Generator, Iterable
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.audio.raw import RAW_FORMATS, RawFormat
from kaldi_robust.io.audio.recording import Spool
from kaldi_robust.io.sinks import Sink, is_file_output, open_output

_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_UNKNOWN_SIZE = 0xFFFFFFFF  # Kaldi, SoX and FFmpeg then read to the end of the stream


class Sound(NamedTuple):
    """Audio that is made as it is written."""

    pieces: Iterable[Array]
    """Each is (samples,) or (samples, channels), on the 16-bit scale."""
    rate: int
    length: int | None
    """The samples to expect in each channel, if that is known."""
    channels: int = 1


def _header(sound: Sound, length: int | None) -> bytes:
    """Past 4 GB, the sizes are those of a stream of unknown length."""
    block = 2 * sound.channels
    total = _UNKNOWN_SIZE if length is None else min(_HEADER.size - 8 + block * length, _UNKNOWN_SIZE)
    size = total if total == _UNKNOWN_SIZE else total - (_HEADER.size - 8)
    form = 16, 1, sound.channels, sound.rate, min(block * sound.rate, _UNKNOWN_SIZE), block, 16
    return _HEADER.pack(b"RIFF", total, b"WAVE", b"fmt ", *form, b"data", size)


def _as_int16(sound: Sound) -> Generator[Array, None, None]:
    """Samples beyond full scale are clipped, with a warning."""
    count = clipped = 0
    try:
        for piece in sound.pieces:
            whole = np.rint(piece)
            limited = whole.clip(-FULL_SCALE, FULL_SCALE - 1)
            count, clipped = count + whole.size, clipped + int(np.count_nonzero(limited != whole))
            yield limited.astype(np.int16)
    finally:
        if clipped:
            warn(f"{clipped} of {count} samples passed full scale and were clipped; lower the level of the input")


def _write_samples(sink: Sink, sound: Sound, flush: bool, form: RawFormat = RAW_FORMATS["s16"]) -> None:
    with closing(_as_int16(sound)) as pieces:
        for piece in pieces:
            sink.write(form.encode(piece))
            if flush:
                sink.flush()


def write_flac(name: str, sound: Sound) -> None:
    """To a wxfilename. The encoder needs a file in which it can go back, so it gets a temporary one."""
    import soundfile

    spool = Spool()
    try:
        with soundfile.SoundFile(
            os.dup(spool.file.fileno()), "w", sound.rate, sound.channels, "PCM_16", format="FLAC"
        ) as file:
            for piece in _as_int16(sound):
                file.write(piece)
    except soundfile.SoundFileError as error:
        raise InputError(
            f"cannot make FLAC of {sound.channels} channels at {sound.rate} Hz ({error}); write WAV, or empty TMPDIR"
        ) from None
    spool.file.seek(0)
    with open_output(name) as sink:
        while data := spool.file.read(1 << 20):
            sink.write(data)


def write_wav(sink: Sink, sound: Sound, binary: bool = True) -> None:
    """Write a WAV file. As in Kaldi's archives, it has no binary mark and no text form."""
    sink.write(_header(sound, sound.length))
    _write_samples(sink, sound, flush=False)


def stream_wav(name: str, sound: Sound, in_place: bool, raw: RawFormat | None = None) -> None:
    """Write to a wxfilename, flushing each piece as soon as it comes. With `raw`, there is no header.

    A file's header gets the true length in the end. If it is written `in_place`, it keeps what came before an
    interruption.
    """
    sink, ours = None, False  # whether `name` has come to hold this audio
    try:
        with open_output(name, in_place=in_place) as sink:
            ours = in_place
            sink.write(b"" if raw else _header(sound, sound.length))
            _write_samples(sink, sound, True, raw or RAW_FORMATS["s16"])
        ours = True
    finally:
        written = (sink.offset - _HEADER.size) // (2 * sound.channels) if sink else 0
        if ours and not raw and written != sound.length and is_file_output(name) and os.path.isfile(name):
            with suppress(OSError), open(name, "r+b") as file:  # the first header is usable too
                file.write(_header(sound, written))
