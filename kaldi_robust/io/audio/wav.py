"""The RIFF container. It is walked here because a pipe or an archive gives no way to seek, and often no true size."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.limits import MAX_CHUNK_BYTES
from kaldi_robust.io.sources import Source

MAGIC = (b"RIFF", b"RIFX", b"RF64")
_PCM, _EXTENSIBLE = 1, 0xFFFE
_STATELESS = {_PCM: range(1, 33), 3: (32, 64), 6: (8,), 7: (8,)}  # the bits of PCM, float, A-law and mu-law
_OTHER_RIFFS = (b"AVI ", b"XWMA", b"QLCM", b"CDXA")
_UNKNOWN_SIZES = (0, 0x7FFF0000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
_SOX_UNKNOWN_SIZE = 0x7FFFF000  # rounded down to whole blocks
_PLAIN = struct.Struct("<4sI12s16s4sI")
PLAIN_BYTES = _PLAIN.size
_TAGS = (b"LIST", b"id3 ")
_TAG_BYTES = 1 << 12
_PIECE_BYTES = 1 << 22


class WavHeader(NamedTuple):
    """What precedes the samples."""

    byte_order: str
    encoding: int
    channels: int
    rate: int
    block_bytes: int
    bits: int
    format_chunk: bytes
    data_bytes: int | None
    """None if the writer did not know: then the samples run to the end of the stream."""
    end: int
    """The offset at which the file claims to end."""

    @property
    def is_pcm16(self) -> bool:
        return (self.encoding, self.bits, self.block_bytes) == (_PCM, 16, 2 * self.channels)

    @property
    def is_stateless(self) -> bool:
        """Whether libsndfile can decode any block by itself."""
        return self.bits in _STATELESS.get(self.encoding, ())


def starts(source: Source) -> bool:
    """Whether a WAV file comes next."""
    return source.peek(4) in MAGIC and source.peek(12)[8:] not in _OTHER_RIFFS


@lru_cache(maxsize=16)
def _pcm16_header(form: bytes) -> WavHeader | None:
    encoding, channels, rate, _, block, bits = struct.unpack("<HHIIHH", form)
    header = WavHeader("<", encoding, channels, rate, block, bits, form, None, 0)
    return header if header.is_pcm16 and channels and rate else None


def _plain_start(head: bytes | memoryview) -> tuple[WavHeader | None, int]:
    """The shortest header of 16-bit samples, if the bytes start with one, and the size that it claims for them."""
    if len(head) < PLAIN_BYTES:
        return None, 0
    riff, total, marks, form, data, claimed = _PLAIN.unpack_from(head)
    is_plain = (riff, total, marks, data) == (b"RIFF", claimed + 36, b"WAVEfmt \x10\0\0\0", b"data")
    return _pcm16_header(form) if is_plain and claimed else None, claimed


def plain_header(content: memoryview) -> WavHeader | None:
    """If a whole file is 16-bit samples after the shortest header, as most are: that header, without its sizes."""
    header, claimed = _plain_start(content)
    return header if claimed == len(content) - PLAIN_BYTES else None


def has_plain_form(head: bytes) -> bool:
    """Whether a file starts with that header, and with a size that is no placeholder."""
    header, claimed = _plain_start(head)
    return header is not None and claimed < min(_UNKNOWN_SIZES[1:])


def read_header(source: Source) -> WavHeader:
    """Read up to the first sample."""
    start, head = source.offset, source.read_exactly(12, "the WAV header")
    order = ">" if head[:4] == b"RIFX" else "<"
    if head[:4] not in MAGIC or head[8:] != b"WAVE":
        raise InputError(f"found {head!r} instead of a WAV header; check the file, and whether it is 'ark:' or 'scp:'")
    (total,), chunks = struct.unpack(order + "I", head[4:8]), {}
    while True:
        name, size = struct.unpack(order + "4sI", source.read_exactly(8, "the WAV header"))
        if name == b"data":
            break
        if size > MAX_CHUNK_BYTES or not name.strip(b"\0"):
            raise InputError(f"the WAV header has a chunk {name!r} of {size} bytes; the file is damaged")
        content = source.read_exactly(size, f"the WAV chunk {name!r}")
        if name in (b"fmt ", b"ds64"):
            chunks[name] = content
        if size % 2 and source.peek(1) == b"\0":  # some writers omit the padding
            source.read(1)
    form = chunks.get(b"fmt ", b"")
    if len(form) < 16:
        raise InputError("the WAV header has no format chunk before its samples; convert the file again")
    encoding, channels, rate, _, block, bits = struct.unpack(order + "HHIIHH", form[:16])
    if encoding == _EXTENSIBLE and len(form) >= 28:
        (encoding,) = struct.unpack(order + "I", form[24:28])
    if not (channels and rate and block):
        raise InputError(f"the WAV header says {channels} channels at {rate} Hz in blocks of {block}; it is damaged")
    if head[:4] == b"RF64" and len(chunks.get(b"ds64", b"")) >= 16:
        total, size = struct.unpack("<QQ", chunks[b"ds64"][:16])
    unknown = size in _UNKNOWN_SIZES or total in _UNKNOWN_SIZES or 0 <= _SOX_UNKNOWN_SIZE - size < block
    if not size and source.offset < start + 8 + total and source.peek(4) in _TAGS:
        unknown = False  # a recording that is really empty, followed by its tags
    if not (unknown or start) and source.size and head[:4] != b"RF64":
        # Past 4 GB, some writers let the sizes wrap around.
        laps, spare = divmod(source.size - source.offset - size, 1 << 32)
        if laps > 0 and spare <= _TAG_BYTES:
            size, total = size + (laps << 32), total + (laps << 32)
    if not unknown and size >= 1 << 30 and source.size and 100 * (source.size - source.offset) < size:
        raise InputError(
            f"the WAV header claims {size} bytes of samples, but only {source.size - source.offset} follow; "
            "the file is damaged, so copy it again, or use what it has through the pipe 'cat FILE |'"
        )
    return WavHeader(order, encoding, channels, rate, block, bits, form, None if unknown else size, start + 8 + total)


def without_tags(data: bytes) -> bytes:
    """Samples of unknown length, less the chunks of tags that end exactly where the stream does."""
    end = len(data)
    while True:
        starts = [data.rfind(tag, max(end - _TAG_BYTES, 0), max(end - 4, 0)) for tag in _TAGS]
        for at in starts:
            if at >= 0 and end - at - 8 - int.from_bytes(data[at + 4 : at + 8], "little") in (0, 1):
                end = at
                break
        else:
            return data[:end]


def finish(source: Source, header: WavHeader, count: int, whole: bool) -> None:
    """After `count` bytes of samples: see that they are all, and pass over what else belongs to this file."""
    if header.data_bytes is None or count < header.data_bytes:
        source.confirm_end()
    if header.data_bytes is None:
        return
    if count < header.data_bytes:
        problem = f"is cut off after {count} of its {header.data_bytes} bytes of samples"
        if whole:
            raise InputError(f"the audio {problem}; the archive is truncated, so write it again")
        warn(f"{source.name} {problem}; those are used, but copy it again if you can")
    elif 0 < header.end - source.offset <= MAX_CHUNK_BYTES:
        source.read(header.end - source.offset)


def read_data(source: Source, header: WavHeader, whole: bool = False) -> bytes:
    """The bytes of the samples. If some are missing, that is a warning, or with `whole` an error."""
    data = without_tags(source.read()) if header.data_bytes is None else source.read(header.data_bytes)
    finish(source, header, len(data), whole)
    return data


def read_pieces(source: Source, header: WavHeader, whole: bool) -> Iterator[bytes]:
    """As `read_data`, in one or more pieces of whole blocks."""
    step, count = _PIECE_BYTES // header.block_bytes * header.block_bytes, 0
    while True:
        wanted = step if header.data_bytes is None else min(step, header.data_bytes - count)
        piece = source.read(wanted)
        count += len(piece)
        if len(piece) < step:
            finish(source, header, count, whole)
            yield without_tags(piece) if header.data_bytes is None else piece
            return
        yield piece


def as_file(header: WavHeader, data: bytes) -> bytes:
    """A plain WAV file of the same samples, with true sizes."""
    order, form = header.byte_order, header.format_chunk + bytes(len(header.format_chunk) % 2)
    if len(data) + len(form) + 20 >= 1 << 32:
        raise InputError("over 4 GB of compressed samples cannot be read; convert the file to PCM, or split it")
    magic = b"RIFX" if order == ">" else b"RIFF"
    opening = struct.pack(order + "4sI4s4sI", magic, len(data) + len(form) + 20, b"WAVE", b"fmt ", len(form))
    return b"".join([opening, form, struct.pack(order + "4sI", b"data", len(data)), data])
