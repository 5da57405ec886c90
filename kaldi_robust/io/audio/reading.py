"""Reading a recording to its end. Plain 16-bit WAV is read directly, and all else by libsndfile or ffmpeg.

Every fault shows here, before a sample is used. A long recording is not kept: later it is read again from its file,
or from a temporary one if it came through a pipe or has a format that cannot seek to a sample.
"""

from __future__ import annotations

import io
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO, TYPE_CHECKING

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import HELD_BYTES, LazyArray
from kaldi_robust.dsp.signal import FULL_SCALE, as_signal
from kaldi_robust.errors import InputError, OutputError, warn
from kaldi_robust.io.audio import wav
from kaldi_robust.io.audio.formats import HEAD_BYTES, is_container
from kaldi_robust.io.audio.spool import Spool, in_blocks, stored_samples
from kaldi_robust.io.limits import MAX_VALUE_BYTES
from kaldi_robust.io.sources import Source
from kaldi_robust.io.tables.reading import SHORTCUTS

if TYPE_CHECKING:
    from kaldi_robust.io.audio.containers import Part

Fetch = Callable[[int, int], Array]

_ARCHIVED = b"AUDIO"  # kaldiio's mark of an audio file in an archive; its size follows
_PCM16 = np.dtype("<i2")
_PROBE_BYTES = 1 << 20
_LOUDEST = (
    32  # times full scale. No float file within ±1 overshoots so far, and no speech on the 16-bit scale stays under.
)


def _gathered(blocks: Iterable[tuple[Array, int]], name: str, fetch: Fetch | None = None) -> Audio:
    """The blocks as one recording. `fetch` reads them again, if that can be done."""
    held: list[Array] = []
    spool, form, length, size, peak = None, None, 0, 0, 0.0
    for block, rate in blocks:
        if (form := form or (rate, block.shape[1], block.dtype)) != (rate, block.shape[1], block.dtype):
            raise InputError("it joins streams of different rates, channels or sample types; split it, or convert it")
        if block.dtype.kind == "f":
            peak = max(peak, float(np.abs(as_signal(block.ravel(), FULL_SCALE)).max(initial=0)))
        held.append(block)
        length, size = length + len(block), size + block.nbytes
        if size > MAX_VALUE_BYTES and not fetch:
            raise InputError(f"the samples are over the limit of {MAX_VALUE_BYTES} bytes; split the file")
        if size > HELD_BYTES:
            if not fetch:
                spool = spool or Spool()
                for each in held:
                    spool.append(each)
            held.clear()
    assert form
    rate, channels, dtype = form
    stored = stored_samples((length, channels), fetch) if fetch else spool.stored(0, dtype, channels) if spool else None
    audio = Audio(np.concatenate(held), rate, stored) if held or stored is None else Audio(stored, rate)
    if peak <= _LOUDEST * FULL_SCALE:
        return audio
    warn(f"{name} has float samples up to {peak / FULL_SCALE:.0f}, not ±1, so they are taken as on the 16-bit scale")
    if isinstance(samples := audio.samples, LazyArray):
        return Audio(LazyArray(samples.shape, lambda start, stop: samples[start:stop] / np.float32(FULL_SCALE)), rate)
    return Audio(samples / np.float32(FULL_SCALE), rate)


def wav_samples(header: wav.WavHeader, data: bytes) -> Array:
    """(samples, channels) from some whole blocks of a WAV file."""
    if header.is_pcm16:
        samples = np.frombuffer(data, header.byte_order + "i2", len(data) // header.block_bytes * header.channels)
        return samples.astype(np.int16, copy=False).reshape(-1, header.channels)
    from kaldi_robust.io.audio import decoding

    try:
        with decoding.Decoder(io.BytesIO(wav.as_file(header, data))) as sound:
            return np.concatenate([*sound.all_samples()])
    except decoding.Error as error:
        raise InputError(f"cannot decode its samples ({decoding.cause_of(error)}); the WAV header is damaged") from None


@contextmanager
def _reopened(path: str) -> Iterator[IO[bytes]]:
    try:
        with open(path, "rb") as file:
            yield file
    except OutputError:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read {path} again ({error}); keep it as it is until the run ends") from None


def _fetch_wav(path: str, offset: int, header: wav.WavHeader, start: int, count: int) -> Array:
    with _reopened(path) as file:
        file.seek(offset + start * header.block_bytes)
        return wav_samples(header, file.read(count * header.block_bytes))


def read_compressed_wav(source: Source, header: wav.WavHeader, whole: bool = False) -> Audio:
    """The rest of a file whose blocks cannot be decoded one by one."""
    (spool := Spool()).append(wav.as_file(header, wav.read_data(source, header, whole)))
    return _decode(spool.file, 0, spool.size, source.name, on_disk=False)


def read_wav(source: Source, whole: bool = False) -> Audio:
    """The next WAV file in a stream that may hold more. With `whole`, one that is cut off is an error."""
    if not (header := wav.read_header(source)).is_stateless:
        return read_compressed_wav(source, header, whole)
    size, fetch = header.data_bytes, None
    if source.size:
        fetch = partial(_fetch_wav, source.name, source.offset, header)
    if header.is_pcm16 and size is not None:
        if size <= HELD_BYTES:
            samples = wav_samples(header, wav.read_data(source, header, whole))
            return Audio(
                samples, header.rate, stored_samples((len(samples), header.channels), fetch) if fetch else None
            )
        if fetch:
            size = source.skip(size)
            wav.finish(source, header, size, whole)
            return Audio(stored_samples((size // header.block_bytes, header.channels), fetch), header.rate)
    pieces = wav.read_pieces(source, header, whole)
    return _gathered(((wav_samples(header, piece), header.rate) for piece in pieces), source.name, fetch)


def read_plain_wav(name: str) -> Audio | None:
    """What `read_object` gives for a short, plain WAV file, with none of its layers; None for any other rxfilename."""
    if not name.endswith((".wav", ".WAV")):
        return None
    try:
        status = os.stat(name)  # first, since a named pipe must not be opened twice
        if not stat.S_ISREG(status.st_mode) or status.st_size > HELD_BYTES:
            return None
        descriptor, content = os.open(name, os.O_RDONLY), np.empty(status.st_size, np.uint8)
        try:
            count = os.readv(descriptor, [content.data])
        finally:
            os.close(descriptor)
    except (OSError, ValueError):
        return None
    if count != status.st_size or not (header := wav.plain_header(content.data)):
        return None
    shape = (count - wav.PLAIN_BYTES) // header.block_bytes, header.channels
    stored = stored_samples(shape, partial(_fetch_wav, name, wav.PLAIN_BYTES, header))
    return Audio(np.ndarray(shape, _PCM16, content, wav.PLAIN_BYTES), header.rate, stored)


def _undecodable(head: bytes, cause: str) -> InputError:
    from kaldi_robust.io.audio import ffmpeg

    if head.startswith(b"NIST"):
        remedy = "convert it with a pipe in wav.scp, such as 'sph2pipe -f wav FILE |'"
    elif is_container(head) and ffmpeg.is_usable():
        remedy = "convert it with the program that made it"
    else:
        remedy = f"it needs ffmpeg: {ffmpeg.remedy()}, as with 'ffmpeg -i FILE -f wav - |'" * (not ffmpeg.is_usable())
        if not is_container(head):
            remedy = (
                "it may be PCM with no header, which a pipe in wav.scp can read, given its rate and width: "
                f"'sox -t raw -r 16000 -b 16 -e signed -c 1 FILE -t wav - |'{remedy and '; or else '}{remedy}"
            )
    return InputError(f"cannot decode audio that starts with {head[:8]!r} ({cause}); if it is not damaged, {remedy}")


def _by_ffmpeg(file: IO[bytes], name: str, cause: str, rate: int) -> Audio:
    """A whole file that libsndfile has refused, for that cause. The rate is what that would have given, or 0."""
    from kaldi_robust.io.audio import ffmpeg

    head = os.pread(file.fileno(), HEAD_BYTES, 0)
    if not ffmpeg.is_usable():
        raise _undecodable(head, cause)
    try:
        return ffmpeg.decode(file, name, read_wav, rate)
    except ffmpeg.NotAudio as error:
        raise _undecodable(head, str(error)) from None


def _fetch_sound(path: str, part: Part, start: int, count: int) -> Array:
    from kaldi_robust.io.audio.containers import Window
    from kaldi_robust.io.audio.decoding import Decoder

    with _reopened(path) as file, Decoder(Window(file, part)) as sound:
        if start >= sound.frames:
            return sound.next_samples(0)
        sound.seek(start)
        return sound.next_samples(min(count, sound.frames - start))


def _decode(file: IO[bytes], start: int, stop: int, name: str, on_disk: bool) -> Audio:
    from kaldi_robust.io.audio import containers, decoding, ffmpeg

    parts, fetch, rate, cause = containers.parts(file, start, stop), None, 0, "Format not recognised"
    try:
        if parts:
            with decoding.Decoder(containers.Window(file, parts[0])) as sound:
                if sound.subtype.startswith("MPEG") and sound.format != "MP3" and ffmpeg.is_usable():
                    raise decoding.Error("libsndfile only guesses the length of MP3 in a WAV file")
                if on_disk and len(parts) == 1 and sound.subtype in decoding.SEEKS_EXACTLY and sound.is_measured:
                    fetch = in_blocks(partial(_fetch_sound, name, parts[0]), sound.channels)
                rate, strict = sound.samplerate * (sound.format == "OGG"), sound.format == "OGG" and ffmpeg.is_usable()
            blocks = chain.from_iterable(decoding.decode_part(file, part, name, strict) for part in parts)
            return _gathered(blocks, name, fetch)
    except decoding.Error as error:
        cause = decoding.cause_of(error)
    file.seek(start)
    copy = _spooled(Source(file, name), stop - start) if start or os.fstat(file.fileno()).st_size > stop else None
    return _by_ffmpeg(copy.file if copy else file, name, cause, rate)


def _spooled(source: Source, limit: int) -> Spool:
    spool = Spool()
    while piece := source.read(min(_PROBE_BYTES, limit - spool.size)):
        spool.append(piece)
    return spool


def _refuse_unknown_format(head: bytes) -> None:
    """Judge a stream by its start, since it may never end."""
    from kaldi_robust.io.audio import containers, decoding, ffmpeg

    if is_container(head):
        return
    try:
        first = containers.parts(file := io.BytesIO(head), 0, len(head))[:1]
        decoding.Decoder(containers.Window(file, first[0] if first else containers.Part(0, 0))).close()
    except decoding.Error as error:
        (spool := Spool()).append(head)
        if getattr(error, "code", None) == decoding.UNRECOGNIZED and not (
            ffmpeg.is_usable() and ffmpeg.knows(spool.file)
        ):
            raise _undecodable(head, decoding.cause_of(error)) from None


def _read_encoded(source: Source, size: int | None) -> Audio:
    """The next `size` bytes as an audio file, or else all that are left."""
    if source.size:
        start = source.offset
        present = source.skip(size or source.size)
        if present < (size or 0):
            raise InputError(f"the audio needs {size} bytes but only {present} follow; the archive is truncated")
        with _reopened(source.name) as file:
            return _decode(file, start, start + present, source.name, on_disk=True)
    if size is None and len(head := source.peek(_PROBE_BYTES)) == _PROBE_BYTES:
        _refuse_unknown_format(head)
    spool = _spooled(source, size or MAX_VALUE_BYTES + 1)
    if spool.size > MAX_VALUE_BYTES:
        raise InputError(f"{source.name} holds a value of over {MAX_VALUE_BYTES} bytes, which is the limit; split it")
    if spool.size < (size or 0):
        raise InputError(f"the audio needs {size} bytes but only {spool.size} follow; the archive is truncated")
    if size is None:
        source.confirm_end()
    return _decode(spool.file, 0, spool.size, source.name, on_disk=False)


def read_audio_entry(source: Source) -> Audio:
    """The next recording of an archive. If it is cut off, so is the archive, and that must not pass as its end."""
    if source.peek(len(_ARCHIVED)) != _ARCHIVED:
        return read_wav(source, whole=True)
    width = source.read_exactly(len(_ARCHIVED) + 1, "the audio's size")[-1]
    if not (size := int.from_bytes(source.read_exactly(width, "the audio's size"), "little")):
        raise InputError("the archive has an audio file of no bytes; write it again")
    return _read_encoded(source, size)


def read_audio(source: Source) -> Audio:
    """The next recording. Formats other than WAV take up the rest of the stream, unless an archive gives their size."""
    head = source.peek(len(_ARCHIVED))
    if wav.starts(source):
        audio = read_wav(source)
        if source.size and source.offset + 44 < source.size and source.peek(4) in wav.MAGIC:
            warn(f"{source.name} has another WAV file after its end, which is left out; join them with sox, not cat")
        return audio
    if not head:
        raise InputError("there is no data where audio was expected; check the file or the command")
    return read_audio_entry(source) if head == _ARCHIVED else _read_encoded(source, None)


SHORTCUTS[read_audio] = read_plain_wav
