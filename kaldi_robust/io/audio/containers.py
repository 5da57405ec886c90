"""Where each stream starts and ends in an Ogg, MP3 or FLAC file.

libsndfile reads only the first of several that were joined, and stops at a length that for MP3 may be a guess.
"""

from __future__ import annotations

import io
import re
from typing import IO, NamedTuple

from kaldi_robust.io.audio.formats import HEAD_BYTES, is_container

_OGG_HEADER, _FIRST_PAGE, _LAST_PAGE = 27, 2, 4
_FLAC_START = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")
_SYNC = re.compile(rb"\xff(?=[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x10-\xef])")
_APE_TAG = re.compile(b"APETAGEX")
_SURE_FRAMES, _LONGEST_FRAME = 8, 2900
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
    has_timeline: bool = False
    """Whether it is Ogg with several tracks or with lost pages, of which libsndfile would say nothing."""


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
    offset, ended, opening, tracks, pages, last = start, False, True, 0, 0, 0
    while offset < stop:
        page = _at(file, offset, _OGG_HEADER + 255)
        if len(page) < _OGG_HEADER or not page.startswith(b"OggS"):
            offset = _find(file, re.compile(b"OggS\0"), offset + 1, stop)
            continue
        if page[5] & _FIRST_PAGE and not opening:
            break
        opening = opening and bool(page[5] & _FIRST_PAGE)
        tracks, pages, last = tracks + opening, pages + 1, int.from_bytes(page[18:22], "little")
        offset += _OGG_HEADER + page[26] + sum(page[_OGG_HEADER : _OGG_HEADER + page[26]])
        ended = bool(page[5] & _LAST_PAGE) and offset <= stop
    return Part(start, min(offset, stop), is_cut=not ended, has_timeline=tracks > 1 or last >= pages)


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


def _starts_frames(file: IO[bytes], start: int, stop: int, count: int, may_end: bool) -> bool:
    """Whether that many frames follow each other. Bare samples that start with -1 look like one, but not like more."""
    first = _at(file, start, 3)
    for _ in range(count):
        head = _at(file, start, 3)
        if not (size := _frame_bytes(head)) or head[1] != first[1] or (head[2] ^ first[2]) & 12:
            return may_end and head in (b"TAG", b"ID3", b"APE")
        if (start := start + size) + 3 > stop:
            return may_end
    return True


def _next_frames(file: IO[bytes], start: int, limit: int, stop: int) -> int | None:
    """Where the first run of frames starts, if that is before `limit`."""
    for offset in range(start, limit, _SCAN_BYTES):
        for match in _SYNC.finditer(_at(file, offset, min(_SCAN_BYTES + 2, limit - offset))):
            if _starts_frames(file, offset + match.start(), stop, _SURE_FRAMES, may_end=False):
                return offset + match.start()
    return None


def _mp3_part(file: IO[bytes], start: int, stop: int) -> tuple[Part, int]:
    """Also where the next one starts, after tags of any kind. The first frame may count a stream's frames and bytes."""
    counts = re.search(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", _at(file, start, 56), re.DOTALL)
    size = int.from_bytes(counts[1], "big") if counts else 0
    end = start + size if size else _find(file, _APE_TAG, start, stop)
    following = _next_frames(file, _after_id3(file, end), stop, stop) if end < stop else None
    part = Part(start, min(end, stop) if following or not size else stop, is_cut=end > stop, is_unmeasured=not size)
    return part, following or stop


def _late_mp3(file: IO[bytes], start: int, stop: int) -> int | None:
    """Where the frames start in a stream that was joined in the middle of one, or that opens with zeros."""
    if is_container(_at(file, start, HEAD_BYTES)):
        return None
    start = _find(file, re.compile(b"[^\0]"), start, stop)
    return _next_frames(file, _after_id3(file, start), min(_after_id3(file, start) + _LONGEST_FRAME, stop), stop)


def parts(file: IO[bytes], start: int, stop: int) -> list[Part]:
    """The streams between two offsets. Any other format is one part, and what would mislead libsndfile is none."""
    found: list[Part] = []
    while start < stop:
        content = _after_id3(file, start)
        head, following = _at(file, content, 4), 0
        if head == b"OggS":
            part = _ogg_part(file, content, stop)
        elif head == b"fLaC":
            part = Part(content, _find(file, _FLAC_START, content + 1, stop))
        elif _is_mpeg(head) and _starts_frames(file, content, stop, 4, may_end=True):
            part, following = _mp3_part(file, content, stop)
        elif (late := _late_mp3(file, content, stop)) is not None:
            part, following = _mp3_part(file, late, stop)
        elif _is_mpeg(head):
            break
        else:
            part = Part(start, stop)
        found.append(part)
        start = max(following, part.stop, start + 1)
    return found


class Window(io.RawIOBase):
    """One part as a file of its own.

    An MP3 stream without a length seems far longer than it is, so that the decoder's guess is never too low.
    """

    failure: OSError | None = None
    """What went wrong in `readinto`. That is a callback of the decoder, which would take an exception for the end."""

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
        try:
            data = self.read(len(buffer))
        except OSError as error:
            self.failure = error
            return 0
        buffer[: len(data)] = data
        return len(data)
