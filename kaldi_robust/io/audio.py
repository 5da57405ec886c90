"""Audio on the 16-bit scale. Plain 16-bit WAV is read directly, and all else through soundfile."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io import wav
from kaldi_robust.io.limits import MAX_VALUE_BYTES
from kaldi_robust.io.sources import Source

_VALUES_AT_ONCE = 1 << 20
_PROBE_BYTES = 1 << 20
_UNRECOGNISED = 1  # libsndfile's error code
_EXACT_IN_16_BITS = ("PCM_16", "PCM_S8", "PCM_U8", "ULAW", "ALAW", "MS_ADPCM", "IMA_ADPCM", "GSM610")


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


def _undecodable(head: bytes, error: Exception) -> InputError:
    cause = getattr(error, "error_string", str(error)).rstrip(".")
    tool = "sph2pipe -f wav FILE |" if head.startswith(b"NIST") else "ffmpeg -i FILE -f wav - |"
    return InputError(
        f"cannot decode audio that starts with {head[:8]!r} ({cause}); if it is not damaged, convert it to WAV "
        f"with a pipe in wav.scp, such as '{tool}'"
    )


def _decode(files: Iterable[io.BytesIO | bytes], head: bytes) -> Audio:
    """The samples of files of one format, end to end. `bytes` are a path.

    The result grows in place as it is decoded, since a header's length may be false, and a long recording must
    not be held twice.
    """
    import soundfile

    buffer = bytearray()
    try:
        for file in files:
            with soundfile.SoundFile(file) as sound, np.errstate(all="ignore"):
                dtype = "int16" if sound.subtype in _EXACT_IN_16_BITS else "float32"
                channels, rate = sound.channels, sound.samplerate
                while len(piece := sound.read(max(1, _VALUES_AT_ONCE // channels), dtype)):
                    buffer += (piece if dtype == "int16" else piece * np.float32(FULL_SCALE)).data
                    if len(buffer) > MAX_VALUE_BYTES:
                        raise InputError(f"the samples are over the limit of {MAX_VALUE_BYTES} bytes; split the file")
    except soundfile.SoundFileError as error:
        raise _undecodable(head, error) from None
    return Audio(np.frombuffer(buffer, dtype).reshape(-1, channels), rate)


def _refuse_unknown_format(head: bytes) -> None:
    """Judge a stream by its start, since it may never end."""
    import soundfile

    try:
        soundfile.SoundFile(io.BytesIO(head)).close()
    except soundfile.SoundFileError as error:
        if getattr(error, "code", None) == _UNRECOGNISED and not head.startswith(b"ID3"):  # tags can be longer
            raise _undecodable(head, error) from None


def _warn_if_sphere_is_short(audio: Audio, head: bytes, name: str) -> None:
    """libsndfile takes a SPHERE file's length from its size, and so misses a cut."""
    promised = re.search(rb"\nsample_count -i (\d{1,18})", head[:1024])
    if promised and len(audio.samples) < int(promised[1]):
        warn(
            f"{name} is cut off after {len(audio.samples)} of its {int(promised[1])} samples; "
            "those are used, but copy it again if you can"
        )


def read_wav(source: Source, whole: bool = False) -> Audio:
    """The next WAV file in a stream that may hold more. With `whole`, one that is cut off is an error."""
    header = wav.read_header(source)
    if not header.is_pcm16:
        pieces = wav.read_pieces(source, header, whole)
        return _decode((io.BytesIO(wav.as_file(header, piece)) for piece in pieces), wav.MAGIC[0])
    data = wav.read_data(source, header, whole)
    samples = np.frombuffer(data, header.byte_order + "i2", len(data) // header.block_bytes * header.channels)
    return Audio(samples.astype(np.int16, copy=False).reshape(-1, header.channels), header.rate)


def read_wav_entry(source: Source) -> Audio:
    """The next recording of an archive. If it is cut off, so is the archive, and that must not pass as its end."""
    return read_wav(source, whole=True)


def read_audio(source: Source) -> Audio:
    """The next recording. Formats other than WAV take up the rest of the stream."""
    head = source.peek(4)
    if head in wav.MAGIC:
        return read_wav(source)
    if not head:
        raise InputError("there is no data where audio was expected; check the file or the command")
    head = source.peek(_PROBE_BYTES)
    if len(head) == _PROBE_BYTES:
        _refuse_unknown_format(head)
    # A long file is decoded from the disk. soundfile would take a name that ends in .raw for a format.
    on_disk = len(head) == _PROBE_BYTES and source.size and not source.offset and source.name[-4:].lower() != ".raw"
    audio = _decode([os.fsencode(source.name) if on_disk else io.BytesIO(source.read())], head)
    if head.startswith(b"NIST"):
        _warn_if_sphere_is_short(audio, head, source.name)
    return audio
