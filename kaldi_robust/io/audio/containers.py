"""Where each stream starts and ends in an Ogg, MP3 or FLAC file.

libsndfile reads only the first of several that were joined, and stops at a length that for MP3 may be a guess.
"""

from __future__ import annotations

import io
import re
from typing import IO, NamedTuple

_OGG_HEADER, _FIRST_PAGE, _LAST_PAGE = 27, 2, 4
_FLAC_START = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")
_SCAN_BYTES = 1 << 20
_MP3_RATE_RANGE = 64  # more than the ratio of the highest bit rate to the lowest
_ID3V1_BYTES = 128
# Layers I, II and III of MPEG-1; then layer I, and layers II and III, of the later versions.
_KILOBITS = (
    tuple(range(32, 449, 32)),
    (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
)


class Part(NamedTuple):
    """The bytes of one stream."""

    start: int
    stop: int
    is_cut: bool = False
    is_unmeasured: bool = False
    """Whether it is an MP3 stream with no header that gives its length."""


def _at(file: IO[bytes], offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _find(file: IO[bytes], pattern: re.Pattern[bytes], start: int, stop: int) -> int:
    """The first match from `start` on, or `stop`."""
    for offset in range(start, stop, _SCAN_BYTES):
        if match := pattern.search(_at(file, offset, min(_SCAN_BYTES + 16, stop - offset))):
            return offset + match.start()
    return stop


def _ogg_part(file: IO[bytes], start: int, stop: int) -> Part:
    offset, ended, opening = start, False, True
    while offset < stop:
        page = _at(file, offset, _OGG_HEADER + 255)
        if len(page) < _OGG_HEADER or not page.startswith(b"OggS"):
            offset = _find(file, re.compile(b"OggS\0"), offset + 1, stop)
            continue
        if page[5] & _FIRST_PAGE and not opening:
            break
        opening = opening and bool(page[5] & _FIRST_PAGE)
        offset += _OGG_HEADER + page[26] + sum(page[_OGG_HEADER : _OGG_HEADER + page[26]])
        ended = bool(page[5] & _LAST_PAGE) and offset <= stop
    return Part(start, min(offset, stop), is_cut=not ended)


def _after_id3(file: IO[bytes], offset: int) -> int:
    while len(tag := _at(file, offset, 10)) == 10 and tag.startswith(b"ID3"):
        offset += 10 + sum((byte & 0x7F) << 7 * n for n, byte in enumerate(tag[:5:-1])) + 10 * bool(tag[5] & 0x10)
    return offset


def _is_mpeg(head: bytes) -> bool:
    return len(head) > 1 and head[0] == 0xFF and head[1] & 0xE0 == 0xE0 and bool(head[1] & 6)


def _frame_bytes(head: bytes) -> int:
    """The length of the MPEG audio frame that starts so, or 0 if none does."""
    if len(head) < 3 or not _is_mpeg(head):
        return 0
    version, layer, rate_code, frequency_code = head[1] >> 3 & 3, 4 - (head[1] >> 1 & 3), head[2] >> 4, head[2] >> 2 & 3
    if version == 1 or rate_code in (0, 15) or frequency_code == 3:
        return 0
    bits = 1000 * _KILOBITS[layer - 1 if version == 3 else 3 + (layer > 1)][rate_code - 1]
    hertz, padding = (44100, 48000, 32000)[frequency_code] // (4, 0, 2, 1)[version], head[2] >> 1 & 1
    if layer == 1:
        return 4 * (12 * bits // hertz + padding)
    return (72 if layer == 3 and version != 3 else 144) * bits // hertz + padding


def only_seems_mpeg(file: IO[bytes], start: int, stop: int) -> bool:
    """Bare samples that start with -1 look like a frame to libsndfile, but no further frames follow theirs."""
    if not _is_mpeg(first := _at(file, start, 3)):
        return False
    for _ in range(4):
        head = _at(file, start, 3)
        if not (size := _frame_bytes(head)) or head[1] != first[1]:
            return head not in (b"TAG", b"ID3")
        if (start := start + size) + 3 > stop:
            break
    return False


def _mp3_part(file: IO[bytes], start: int, stop: int) -> Part:
    """The first frame may count the stream's frames and bytes."""
    counts = re.search(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", _at(file, start, 56), re.DOTALL)
    if not counts or not (size := int.from_bytes(counts[1], "big")):
        return Part(start, stop, is_unmeasured=True)
    following = start + size + _ID3V1_BYTES * (_at(file, start + size, 3) == b"TAG")
    if following < stop and _is_mpeg(_at(file, _after_id3(file, following), 2)):
        return Part(start, following)
    return Part(start, stop, is_cut=start + size > stop)


def parts(file: IO[bytes], start: int, stop: int) -> list[Part]:
    """The streams between two offsets. Any other format is one part."""
    found: list[Part] = []
    while start < stop:
        content = _after_id3(file, start)
        head = _at(file, content, 4)
        if head == b"OggS":
            found.append(_ogg_part(file, content, stop))
        elif head == b"fLaC":
            found.append(Part(content, _find(file, _FLAC_START, content + 1, stop)))
        elif _is_mpeg(head):
            found.append(_mp3_part(file, content, stop))
        else:
            found.append(Part(start, stop))
        start = max(found[-1].stop, start + 1)
    return found


class Window(io.RawIOBase):
    """One part as a file of its own.

    An MP3 stream without a length seems far longer than it is, so that the decoder's guess is never too low.
    """

    def __init__(self, file: IO[bytes], part: Part) -> None:
        self._file, self._start, self._size, self._position = file, part.start, part.stop - part.start, 0
        self._seeming_size = self._size * (_MP3_RATE_RANGE if part.is_unmeasured else 1)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = min(max((0, self._position, self._seeming_size)[whence] + offset, 0), self._seeming_size)
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int = -1) -> bytes:
        if self._position >= max(self._size, self._seeming_size - _ID3V1_BYTES):  # where a decoder looks for tags
            data = bytes(min(size, self._seeming_size - self._position))
        else:
            data = _at(self._file, self._start + self._position, max(min(size, self._size - self._position), 0))
        self._position += len(data)
        return data

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
