"""Audio on the 16-bit scale. Plain 16-bit WAV is read directly, and all else through soundfile."""

from __future__ import annotations

import io
from typing import NamedTuple

import numpy as np

from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io import wav
from kaldi_robust.io.sources import Source
from kaldi_robust.native.lanes import Array

_FRAMES_AT_ONCE = 1 << 20


class Audio(NamedTuple):
    """A recording."""

    samples: Array
    """(samples, channels), int16 or float32."""
    rate: int

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.samples) / self.rate

    def channel(self, index: int = -1) -> Array:
        """One channel's samples; -1 expects that there is only one."""
        channels = self.samples.shape[1]
        if index >= channels:
            raise InputError(f"channel {index} is wanted, but the audio has {channels}; channels count from 0")
        if index < 0 and channels > 1:
            warn(f"the audio has {channels} channels and channel 0 is used; choose one with --channel")
        return self.samples[:, max(index, 0)]


def _decode(data: bytes) -> Audio:
    import soundfile

    pieces: list[Array] = []
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as sound:
            # In pieces, since the length in the header may be false.
            while not pieces or len(pieces[-1]):
                pieces.append(sound.read(max(1, _FRAMES_AT_ONCE // sound.channels), "float32", always_2d=True))
            with np.errstate(all="ignore"):
                return Audio(np.concatenate(pieces) * np.float32(FULL_SCALE), sound.samplerate)
    except soundfile.SoundFileError as error:
        cause = getattr(error, "error_string", str(error)).rstrip(".")
        raise InputError(
            f"cannot decode audio that starts with {data[:8]!r} ({cause}); convert it to WAV with a pipe in wav.scp"
        ) from None


def read_wav(source: Source) -> Audio:
    """The next WAV file in a stream that may hold more."""
    header = wav.read_header(source)
    data = wav.read_data(source, header)
    if not header.is_pcm16:
        return _decode(wav.as_file(header, data))
    samples = np.frombuffer(data, header.byte_order + "i2", len(data) // header.block_bytes * header.channels)
    return Audio(samples.astype(np.int16, copy=False).reshape(-1, header.channels), header.rate)


def read_audio(source: Source) -> Audio:
    """The next recording. Formats other than WAV take up the rest of the stream."""
    head = source.peek(4)
    if not head:
        raise InputError("there is no data where audio was expected; check the file or the command")
    return read_wav(source) if head in wav.MAGIC else _decode(source.read())
