"""Writing one channel as 16-bit WAV: whole, as a file or an entry of a table, or in pieces while it is being made."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import warn
from kaldi_robust.io.sinks import Sink, is_file_output, open_output

_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_UNKNOWN_SIZE = 0xFFFFFFFF  # Kaldi, SoX and FFmpeg then read to the end of the stream
_PIECE_SAMPLES = 1 << 18


class Pcm(NamedTuple):
    """One channel that is ready to be written."""

    samples: Array
    """Little-endian int16."""
    rate: int


def _header(rate: int, length: int | None) -> bytes:
    total = _UNKNOWN_SIZE if length is None else min(_HEADER.size - 8 + 2 * length, _UNKNOWN_SIZE)
    size = total if total == _UNKNOWN_SIZE else total - (_HEADER.size - 8)
    return _HEADER.pack(b"RIFF", total, b"WAVE", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16, b"data", size)


def _rounded(samples: Array) -> tuple[Array, int]:
    """The nearest int16 values, and how many of the samples were beyond their range."""
    result, clipped = np.empty(len(samples), "<i2"), 0
    for start in range(0, len(samples), _PIECE_SAMPLES):
        whole = np.rint(samples[start : start + _PIECE_SAMPLES])
        result[start : start + _PIECE_SAMPLES] = limited = whole.clip(-FULL_SCALE, FULL_SCALE - 1)
        clipped += int(np.count_nonzero(limited != whole))
    return result, clipped


def _report_clipping(clipped: int, length: int) -> None:
    if clipped:
        warn(f"{clipped} of {length} samples passed full scale and were clipped; lower the level of the input")


def to_pcm(samples: Array, rate: int) -> Pcm:
    """Round samples on the 16-bit scale, with a warning if any must be clipped."""
    rounded, clipped = _rounded(samples)
    _report_clipping(clipped, len(samples))
    return Pcm(rounded, rate)


def write_wav(sink: Sink, audio: Pcm, binary: bool = True) -> None:
    """Write a WAV file. As in Kaldi's archives, it has no binary mark and no text form."""
    sink.write(_header(audio.rate, len(audio.samples)))
    sink.write(audio.samples.view(np.uint8).data)


def stream_wav(name: str, pieces: Iterable[Array], rate: int, length: int | None, atomic: bool) -> None:
    """Write pieces on the 16-bit scale to a wxfilename, each as soon as it comes. `length` is the expected total.

    A file's header gets the true length in the end. Unless `atomic`, it keeps what came before an interruption.
    """
    written = clipped = 0
    ours = False  # whether `name` has come to hold this audio
    try:
        with open_output(name, atomic) as sink:
            ours = not atomic
            sink.write(_header(rate, length))
            for piece in pieces:
                rounded, beyond = _rounded(piece)
                written, clipped = written + len(rounded), clipped + beyond
                sink.write(rounded.view(np.uint8).data)
                sink.flush()
        ours = True
    finally:
        _report_clipping(clipped, written)
        if ours and written != length and is_file_output(name) and os.path.isfile(name):
            with suppress(OSError), open(name, "r+b") as file:  # the first header is usable too
                file.write(_header(rate, written))
