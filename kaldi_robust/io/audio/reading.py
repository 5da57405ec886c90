"""Reading a recording to its end. Plain 16-bit WAV is read directly, and all else by libsndfile or ffmpeg.

Every fault shows here, before a sample is used. A long recording is not kept: later it is read again from its file,
or from a temporary one if it came through a pipe or has a format that cannot seek to a sample.
"""

from __future__ import annotations

import io
import os
import stat
from collections.abc import Iterable, Iterator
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
from kaldi_robust.io.audio.spool import Fetch, Spool, in_blocks, stored_samples
from kaldi_robust.io.limits import MAX_VALUE_BYTES
from kaldi_robust.io.sources import Source
from kaldi_robust.io.tables.reading import SHORTCUTS

if TYPE_CHECKING:
    from kaldi_robust.io.audio.containers import Part

_ARCHIVED = b"AUDIO"  # kaldiio's mark of an audio file in an archive; its size follows
_PCM16 = np.dtype("<i2")
_PROBE_BYTES = 1 << 20
_LOUDEST = 32
"""Times full scale. No float file within ±1 overshoots so far, and no speech on the 16-bit scale stays under."""


def _scaled_down(audio: Audio) -> Audio:
    """Undo the scaling of float samples that were on the 16-bit scale already."""
    samples = audio.samples
    scale = np.float32(FULL_SCALE)
    if isinstance(samples, LazyArray):
        return Audio(LazyArray(samples.shape, lambda start, stop: samples[start:stop] / scale), audio.rate)
    return Audio(samples / scale, audio.rate)


def _gathered(blocks: Iterable[tuple[Array, int]], name: str, fetch: Fetch | None = None) -> Audio:
    """One recording, from at least one block of (samples, channels) with its rate.

    A short one is held in memory. A long one is read again by `fetch`, or without that from a spool.
    """
    held: list[Array] = []
    spool = None
    form = None
    length = size = 0
    peak = 0.0
    for block, rate in blocks:
        block_form = rate, block.shape[1], block.dtype
        form = form or block_form
        if block_form != form:
            raise InputError("it joins streams of different rates, channels or sample types; split it, or convert it")
        if block.dtype.kind == "f":
            checked = as_signal(block.ravel(), FULL_SCALE)
            peak = max(peak, float(np.abs(checked).max(initial=0)))
        held.append(block)
        length += len(block)
        size += block.nbytes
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
    if spool:
        audio = Audio(spool.stored(0, dtype, channels), rate)
    elif fetch and not held:
        audio = Audio(stored_samples((length, channels), fetch), rate)
    else:
        audio = _in_memory(np.concatenate(held), rate, fetch)
    if peak <= _LOUDEST * FULL_SCALE:
        return audio
    warn(f"{name} has float samples up to {peak / FULL_SCALE:.0f}, not ±1, so they are taken as on the 16-bit scale")
    return _scaled_down(audio)


def _in_memory(samples: Array, rate: int, fetch: Fetch | None) -> Audio:
    """Audio of (samples, channels), which can be read again from disk if there is a `fetch`."""
    length, channels = samples.shape
    return Audio(samples, rate, on_disk=stored_samples((length, channels), fetch) if fetch else None)


def wav_samples(header: wav.WavHeader, data: bytes) -> Array:
    """Decode some whole blocks of a WAV file to (samples, channels)."""
    if header.is_pcm16:
        length = len(data) // header.block_bytes
        samples = np.frombuffer(data, header.byte_order + "i2", length * header.channels)
        return samples.astype(np.int16, copy=False).reshape(-1, header.channels)
    from kaldi_robust.io.audio import decoding

    try:
        with decoding.Decoder(io.BytesIO(wav.as_file(header, data))) as decoder:
            return np.concatenate([*decoder.all_samples()])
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
    spool = Spool()
    spool.append(wav.as_file(header, wav.read_data(source, header, whole)))
    return _decode(spool.file, 0, spool.size, source.name, on_disk=False)


def read_wav(source: Source, whole: bool = False) -> Audio:
    """The next WAV file in a stream that may hold more. With `whole`, one that is cut off is an error."""
    header = wav.read_header(source)
    if not header.is_stateless:
        return read_compressed_wav(source, header, whole)
    size = header.data_bytes
    fetch = partial(_fetch_wav, source.name, source.offset, header) if source.size else None
    if header.is_pcm16 and size is not None:
        if size <= HELD_BYTES:
            samples = wav_samples(header, wav.read_data(source, header, whole))
            return _in_memory(samples, header.rate, fetch)
        if fetch:
            size = source.skip(size)
            wav.finish(source, header, size, whole)
            return Audio(stored_samples((size // header.block_bytes, header.channels), fetch), header.rate)
    blocks = ((wav_samples(header, piece), header.rate) for piece in wav.read_pieces(source, header, whole))
    return _gathered(blocks, source.name, fetch)


def read_plain_wav(name: str) -> Audio | None:
    """What `read_object` gives for a short, plain WAV file, with none of its layers; None for any other rxfilename."""
    if not name.endswith((".wav", ".WAV")):
        return None
    try:
        status = os.stat(name)  # first, since a named pipe must not be opened twice
        if not stat.S_ISREG(status.st_mode) or status.st_size > HELD_BYTES:
            return None
        content = np.empty(status.st_size, np.uint8)
        descriptor = os.open(name, os.O_RDONLY)
        try:
            count = os.readv(descriptor, [content.data])
        finally:
            os.close(descriptor)
    except (OSError, ValueError):
        return None
    header = wav.plain_header(content.data)
    if count != status.st_size or not header:
        return None
    shape = (count - wav.PLAIN_BYTES) // header.block_bytes, header.channels
    samples = np.ndarray(shape, _PCM16, content, wav.PLAIN_BYTES)
    return _in_memory(samples, header.rate, partial(_fetch_wav, name, wav.PLAIN_BYTES, header))


def _remedy(head: bytes) -> str:
    """What to do with a file that starts with these bytes, and that cannot be decoded."""
    from kaldi_robust.io.audio import ffmpeg

    if head.startswith(b"NIST"):
        return "convert it with a pipe in wav.scp, such as 'sph2pipe -f wav FILE |'"
    remedies = []
    if not is_container(head):
        remedies.append(
            "it may be PCM with no header, which a pipe in wav.scp can read, given its rate and width: "
            "'sox -t raw -r 16000 -b 16 -e signed -c 1 FILE -t wav - |'"
        )
    if not ffmpeg.is_usable():
        remedies.append(f"it needs ffmpeg: {ffmpeg.remedy()}, as with 'ffmpeg -i FILE -f wav - |'")
    return "; or else ".join(remedies) or "convert it with the program that made it"


def _undecodable(head: bytes, cause: str) -> InputError:
    return InputError(
        f"cannot decode audio that starts with {head[:8]!r} ({cause}); if it is not damaged, {_remedy(head)}"
    )


def _by_ffmpeg(file: IO[bytes], name: str, cause: str, rate: int) -> Audio:
    """Decode a whole file that libsndfile has refused for that `cause`. A `rate` of 0 is the track's own."""
    from kaldi_robust.io.audio import ffmpeg

    head = os.pread(file.fileno(), HEAD_BYTES, 0)
    if not ffmpeg.is_usable():
        raise _undecodable(head, cause)
    try:
        return ffmpeg.decode(file, name, read_wav, rate)
    except ffmpeg.NotAudio as error:
        raise _undecodable(head, str(error)) from None


def _fetch_part(path: str, part: Part, start: int, count: int) -> Array:
    from kaldi_robust.io.audio.containers import Window
    from kaldi_robust.io.audio.decoding import Decoder

    with _reopened(path) as file, Decoder(Window(file, part)) as decoder:
        if start >= decoder.frames:
            return decoder.next_samples(0)
        decoder.seek(start)
        return decoder.next_samples(min(count, decoder.frames - start))


def _decode(file: IO[bytes], start: int, stop: int, name: str, on_disk: bool) -> Audio:
    """The audio between two offsets, by libsndfile or else by ffmpeg. If it is `on_disk`, `name` is the file's path."""
    from kaldi_robust.io.audio import containers, decoding, ffmpeg

    parts = containers.parts(file, start, stop)
    cause = "Format not recognised"
    rate = 0  # for ffmpeg; of Ogg it must give the rate that libsndfile would have
    try:
        if parts:
            fetch = None
            with decoding.Decoder(containers.Window(file, parts[0])) as decoder:
                if decoder.subtype.startswith("MPEG") and decoder.format != "MP3" and ffmpeg.is_usable():
                    raise decoding.Error("libsndfile only guesses the length of MP3 in a WAV file")
                if on_disk and len(parts) == 1 and decoder.subtype in decoding.SEEKS_EXACTLY and decoder.is_measured:
                    fetch = in_blocks(partial(_fetch_part, name, parts[0]), decoder.channels)
                is_ogg = decoder.format == "OGG"
                if is_ogg:
                    rate = decoder.samplerate
            strict = is_ogg and ffmpeg.is_usable()
            blocks = chain.from_iterable(decoding.decode_part(file, part, name, strict) for part in parts)
            return _gathered(blocks, name, fetch)
    except decoding.Error as error:
        cause = decoding.cause_of(error)
    file.seek(start)
    if start == 0 and os.fstat(file.fileno()).st_size <= stop:
        return _by_ffmpeg(file, name, cause, rate)
    copy = _spooled(Source(file, name), stop - start)  # ffmpeg takes only a whole file
    return _by_ffmpeg(copy.file, name, cause, rate)


def _spooled(source: Source, limit: int) -> Spool:
    """A temporary file with the next bytes of a source, up to that many."""
    spool = Spool()
    while piece := source.read(min(_PROBE_BYTES, limit - spool.size)):
        spool.append(piece)
    return spool


def _refuse_unknown_format(head: bytes) -> None:
    """Raise if no decoder knows the start of a stream. The stream may never end, so it is not read first."""
    from kaldi_robust.io.audio import containers, decoding, ffmpeg

    if is_container(head):
        return
    file = io.BytesIO(head)
    parts = containers.parts(file, 0, len(head)) or [containers.Part(0, 0)]
    try:
        decoding.Decoder(containers.Window(file, parts[0])).close()
    except decoding.Error as error:
        if getattr(error, "code", None) != decoding.UNRECOGNIZED:
            return
        spool = Spool()
        spool.append(head)
        if not (ffmpeg.is_usable() and ffmpeg.knows(spool.file)):
            raise _undecodable(head, decoding.cause_of(error)) from None


def _require_size(size: int | None, present: int) -> None:
    if size is not None and present < size:
        raise InputError(f"the audio needs {size} bytes but only {present} follow; the archive is truncated")


def _read_encoded(source: Source, size: int | None) -> Audio:
    """The next `size` bytes as an audio file, or else all that are left."""
    if source.size:
        start = source.offset
        present = source.skip(size or source.size)
        _require_size(size, present)
        with _reopened(source.name) as file:
            return _decode(file, start, start + present, source.name, on_disk=True)
    if size is None:
        head = source.peek(_PROBE_BYTES)
        if len(head) == _PROBE_BYTES:
            _refuse_unknown_format(head)
    spool = _spooled(source, size or MAX_VALUE_BYTES + 1)
    if spool.size > MAX_VALUE_BYTES:
        raise source.over_the_limit()
    _require_size(size, spool.size)
    if size is None:
        source.confirm_end()
    return _decode(spool.file, 0, spool.size, source.name, on_disk=False)


def read_audio_entry(source: Source) -> Audio:
    """The next recording of an archive. If it is cut off, so is the archive, and that must not pass as its end."""
    if source.peek(len(_ARCHIVED)) != _ARCHIVED:
        return read_wav(source, whole=True)
    width = source.read_exactly(len(_ARCHIVED) + 1, "the audio's size")[-1]
    size = int.from_bytes(source.read_exactly(width, "the audio's size"), "little")
    if not size:
        raise InputError("the archive has an audio file of no bytes; write it again")
    return _read_encoded(source, size)


def read_audio(source: Source) -> Audio:
    """The next recording. Formats other than WAV take up the rest of the stream, unless an archive gives their size."""
    head = source.peek(len(_ARCHIVED))
    if wav.starts(source):
        audio = read_wav(source)
        if source.size and source.offset + wav.PLAIN_BYTES < source.size and source.peek(4) in wav.MAGIC:
            warn(f"{source.name} has another WAV file after its end, which is left out; join them with sox, not cat")
        return audio
    if not head:
        raise InputError("there is no data where audio was expected; check the file or the command")
    return read_audio_entry(source) if head == _ARCHIVED else _read_encoded(source, None)


SHORTCUTS[read_audio] = read_plain_wav
