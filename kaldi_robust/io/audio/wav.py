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
PCM, _FLOAT, _A_LAW, _MU_LAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE  # the codes of encodings
_STATELESS = {PCM: range(1, 33), _FLOAT: (32, 64), _A_LAW: (8,), _MU_LAW: (8,)}  # with the bits that each may have
_OTHER_RIFFS = (b"AVI ", b"XWMA", b"QLCM", b"CDXA")
_PLACEHOLDERS = (0x7FFF0000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
_UNKNOWN_SIZES = (0, *_PLACEHOLDERS)
_SOX_UNKNOWN_SIZE = 0x7FFFF000  # rounded down to whole blocks
_PLAIN = struct.Struct("<4sI12s16s4sI")
PLAIN_BYTES = _PLAIN.size
"""The length of the shortest header."""
CHUNK_HEADER_BYTES = 8  # a name and a size, which the size does not count
_LARGE_CLAIM_BYTES = 1 << 30  # a file with under a hundredth of such a claim is damaged, and not just cut off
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
        return (self.encoding, self.bits, self.block_bytes) == (PCM, 16, 2 * self.channels)

    @property
    def is_stateless(self) -> bool:
        """Whether libsndfile can decode any block by itself."""
        return self.bits in _STATELESS.get(self.encoding, ())


def starts(source: Source) -> bool:
    """Whether a WAV file comes next."""
    return source.peek(4) in MAGIC and source.peek(12)[8:] not in _OTHER_RIFFS


def _parse_format(form: bytes, order: str) -> WavHeader:
    """A header without its sizes, from a format chunk of at least 16 bytes."""
    encoding, channels, rate, _, block_bytes, bits = struct.unpack(order + "HHIIHH", form[:16])
    if encoding == _EXTENSIBLE and len(form) >= 28:
        (encoding,) = struct.unpack(order + "I", form[24:28])
    return WavHeader(order, encoding, channels, rate, block_bytes, bits, format_chunk=form, data_bytes=None, end=0)


@lru_cache(maxsize=16)
def _pcm16_header(form: bytes) -> WavHeader | None:
    header = _parse_format(form, "<")
    return header if header.is_pcm16 and header.channels and header.rate else None


def _plain_start(head: bytes | memoryview) -> tuple[WavHeader | None, int]:
    """The shortest header of 16-bit samples, if the bytes start with one, and the size that it claims for them."""
    if len(head) < PLAIN_BYTES:
        return None, 0
    riff, total, marks, form, data, claimed = _PLAIN.unpack_from(head)
    has_plain_chunks = (riff, marks, data) == (b"RIFF", b"WAVEfmt \x10\0\0\0", b"data")
    if has_plain_chunks and claimed and total + CHUNK_HEADER_BYTES == PLAIN_BYTES + claimed:
        return _pcm16_header(form), claimed
    return None, claimed


def plain_header(content: memoryview) -> WavHeader | None:
    """The header, without its sizes, of a whole file that is 16-bit samples after the shortest header, as most are."""
    header, claimed = _plain_start(content)
    return header if claimed == len(content) - PLAIN_BYTES else None


def has_plain_form(head: bytes) -> bool:
    """Whether a file starts with the shortest header of 16-bit samples, and its size is no placeholder."""
    header, claimed = _plain_start(head)
    return header is not None and claimed < min(_PLACEHOLDERS)


def _read_chunks(source: Source, order: str) -> tuple[dict[bytes, bytes], int]:
    """Read up to the first sample. The result is the chunks that describe the samples, and the size of their own."""
    chunks: dict[bytes, bytes] = {}
    while True:
        name, size = struct.unpack(order + "4sI", source.read_exactly(CHUNK_HEADER_BYTES, "the WAV header"))
        if name == b"data":
            return chunks, size
        if size > MAX_CHUNK_BYTES or not name.strip(b"\0"):
            raise InputError(f"the WAV header has a chunk {name!r} of {size} bytes; the file is damaged")
        content = source.read_exactly(size, f"the WAV chunk {name!r}")
        if name in (b"fmt ", b"ds64"):
            chunks[name] = content
        if size % 2 and source.peek(1) == b"\0":  # some writers omit the padding
            source.read(1)


def _checked_format(form: bytes, order: str) -> WavHeader:
    if len(form) < 16:
        raise InputError("the WAV header has no format chunk before its samples; convert the file again")
    header = _parse_format(form, order)
    if not (header.channels and header.rate and header.block_bytes):
        raise InputError(
            f"the WAV header says {header.channels} channels at {header.rate} Hz in blocks of {header.block_bytes}; "
            "it is damaged"
        )
    return header


def _wrapped_bytes(claimed: int, present: int) -> int:
    """What a size lacks because its writer let it wrap around at 4 GB, as some do."""
    laps, spare = divmod(present - claimed, 1 << 32)
    return laps << 32 if laps > 0 and spare <= _TAG_BYTES else 0


def read_header(source: Source) -> WavHeader:
    """Read up to the first sample."""
    start = source.offset
    head = source.read_exactly(12, "the WAV header")
    magic = head[:4]
    if magic not in MAGIC or head[8:] != b"WAVE":
        raise InputError(f"found {head!r} instead of a WAV header; check the file, and whether it is 'ark:' or 'scp:'")
    order = ">" if magic == b"RIFX" else "<"
    (total,) = struct.unpack(order + "I", head[4:8])
    chunks, size = _read_chunks(source, order)
    header = _checked_format(chunks.get(b"fmt ", b""), order)
    if magic == b"RF64" and len(chunks.get(b"ds64", b"")) >= 16:
        total, size = struct.unpack("<QQ", chunks[b"ds64"][:16])
    end = start + CHUNK_HEADER_BYTES + total

    is_unknown = size in _UNKNOWN_SIZES or total in _UNKNOWN_SIZES or 0 <= _SOX_UNKNOWN_SIZE - size < header.block_bytes
    is_empty_with_tags = size == 0 and source.offset < end and source.peek(4) in _TAGS
    if is_unknown and not is_empty_with_tags:
        return header._replace(end=end)

    if source.size:
        present = source.size - source.offset
        if start == 0 and magic != b"RF64":
            wrapped = _wrapped_bytes(size, present)
            size += wrapped
            end += wrapped
        if size >= _LARGE_CLAIM_BYTES and 100 * present < size:
            raise InputError(
                f"the WAV header claims {size} bytes of samples, but only {present} follow; "
                "the file is damaged, so copy it again, or use what it has through the pipe 'cat FILE |'"
            )
    return header._replace(data_bytes=size, end=end)


def _start_of_last_tag(data: bytes, end: int) -> int | None:
    """Where a chunk of tags starts that ends exactly at `end`, perhaps with a byte of padding."""
    for name in _TAGS:
        start = data.rfind(name, max(end - _TAG_BYTES, 0), max(end - 4, 0))
        if start >= 0:
            size = int.from_bytes(data[start + 4 : start + CHUNK_HEADER_BYTES], "little")
            padding = end - (start + CHUNK_HEADER_BYTES + size)
            if padding in (0, 1):
                return start
    return None


def without_tags(data: bytes) -> bytes:
    """Samples of unknown length, less the chunks of tags that end exactly where the stream does."""
    end = len(data)
    while (start := _start_of_last_tag(data, end)) is not None:
        end = start
    return data[:end]


def finish(source: Source, header: WavHeader, count: int, whole: bool) -> None:
    """Check that the `count` bytes of samples that were read are all, and pass over the rest of this file."""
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
    """The bytes that `read_data` gives, in one or more pieces of whole blocks."""
    step = _PIECE_BYTES // header.block_bytes * header.block_bytes
    count = 0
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
    order = header.byte_order
    form = header.format_chunk + bytes(len(header.format_chunk) % 2)
    total = len(b"WAVE") + 2 * CHUNK_HEADER_BYTES + len(form) + len(data)
    if total >= 1 << 32:
        raise InputError("over 4 GB of compressed samples cannot be read; convert the file to PCM, or split it")
    magic = b"RIFX" if order == ">" else b"RIFF"
    opening = struct.pack(order + "4sI4s4sI", magic, total, b"WAVE", b"fmt ", len(form))
    return b"".join([opening, form, struct.pack(order + "4sI", b"data", len(data)), data])
