"""Decoding through libsndfile: to the end, in blocks, whatever a header says of the length."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import soundfile

import kaldi_robust.signals as signals
from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.audio.containers import Part, Window

Error = soundfile.SoundFileError
UNRECOGNIZED = 1  # the code of the error for an unknown format
SEEKS_EXACTLY = ("PCM_16", "PCM_24", "PCM_32", "PCM_S8", "PCM_U8", "ULAW", "ALAW", "FLOAT", "DOUBLE")

_VALUES_AT_ONCE = 1 << 18
_EXACT_IN_16_BITS = ("PCM_16", "PCM_S8", "PCM_U8", "ULAW", "ALAW", "MS_ADPCM", "IMA_ADPCM", "GSM610")
_UNKNOWN_LENGTH = 1 << 62
_SHORT_CHUNK = re.compile(r"(?:SSND|data|Data Size|riff) *: (\d+) \(should be (\d+)\)")
_NIST_HEADER_BYTES = 1024
_NIST_LENGTH = re.compile(rb"\nsample_count -i (\d{1,18})")
_PLACEHOLDER_SIZE = 0x7F000000  # and above: written into a pipe


@contextmanager
def _calling_back(source: Window | IO[bytes]) -> Iterator[None]:
    """Put off a signal or a failed read until after the block, since libsndfile's callbacks must not raise."""
    with signals.held():
        try:
            yield
        finally:
            if isinstance(source, Window) and source.failure:
                raise source.failure


class Decoder(soundfile.SoundFile):
    """A decoder whose samples are on the 16-bit scale."""

    def __init__(self, source: Window | IO[bytes]) -> None:
        with _calling_back(source):
            super().__init__(source)

    def seek(self, *where: int) -> int:
        with _calling_back(self.name):
            return super().seek(*where)

    def seekable(self) -> bool:
        """Deny it, or soundfile seeks after each read, which fails in a stream of unknown length."""
        return False

    @property
    def is_measured(self) -> bool:
        """Whether the file gives its length."""
        return bool(self.frames < _UNKNOWN_LENGTH)

    def next_samples(self, count: int) -> Array:
        """Up to `count` samples as (samples, channels): int16 if that is exact, and else float32."""
        with _calling_back(self.name):
            if self.subtype in _EXACT_IN_16_BITS:
                return self.read(count, "int16", always_2d=True)
            with np.errstate(all="ignore"):
                return self.read(count, "float32", always_2d=True) * np.float32(FULL_SCALE)

    def all_samples(self) -> Iterator[Array]:
        """The remaining samples in blocks. The last is empty, so that even an empty file gives its shape."""
        count = max(1, _VALUES_AT_ONCE // self.channels)
        while True:
            block = self.next_samples(count)
            yield block
            if not len(block):
                return


def cause_of(error: Any) -> str:
    """libsndfile's words for an error."""
    return str(getattr(error, "error_string", error)).rstrip(".")


def _is_short(decoder: Decoder, count: int, head: bytes) -> bool:
    """Whether `count` samples are fewer than the file, which starts with `head`, has promised."""
    promised = _NIST_LENGTH.search(head) if head.startswith(b"NIST") else None
    if promised:
        return count < int(promised[1])
    if decoder.is_measured and count < decoder.frames:
        return True
    # For some formats libsndfile takes the length from the file's size, and only its log shows a cut.
    sizes = _SHORT_CHUNK.findall(decoder.extra_info)
    return any(int(present) < int(claimed) < _PLACEHOLDER_SIZE for claimed, present in sizes)


def decode_part(file: IO[bytes], part: Part, name: str, strict: bool) -> Iterator[tuple[Array, int]]:
    """Blocks of samples with their rate. What falls short of the container's promise gets a warning.

    If it is `strict`, gaps and further tracks raise `Error`, so that another decoder can take over.
    """
    if strict and part.has_timeline:
        raise Error("it has several tracks, or gaps")
    head = Window(file, part).read(_NIST_HEADER_BYTES)
    count = 0
    with Decoder(Window(file, part)) as decoder:
        try:
            for block in decoder.all_samples():
                count += len(block)
                yield block, decoder.samplerate
        except Error as error:
            raise InputError(
                f"cannot decode it after {count} samples ({cause_of(error)}); it is cut off or damaged"
            ) from None
        is_short = not part.is_unmeasured and _is_short(decoder, count, head)
        if strict and is_short and not part.is_cut:
            raise Error("it has gaps")
        if part.has_timeline:
            warn(f"{name} has several tracks or lost pages, and only ffmpeg would choose the track and fill the gaps")
        if part.is_cut or is_short:
            warn(f"{name} is cut off after {count} samples; those are used, but copy it again if you can")
