"""Where each stream starts and ends in an Ogg, MP3 or FLAC file.

libsndfile reads only the first of several that were joined, and stops at a length that for MP3 may be a guess.
"""

from __future__ import annotations

import io
import re
from typing import IO, NamedTuple

from kaldi_robust.io.audio import mpeg
from kaldi_robust.io.audio.formats import HEAD_BYTES, is_container

_SCAN_BYTES = 1 << 20
_SCAN_OVERLAP = 16  # more than any pattern is long
_NOT_ZERO = re.compile(b"[^\0]")
_FLAC_START = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")

_OGG_PAGE = re.compile(b"OggS\0")
_OGG_HEADER_BYTES = 27  # the last of them counts the segments, whose lengths follow
_MOST_OGG_SEGMENTS = 255
_FIRST_PAGE, _LAST_PAGE = 2, 4  # flags

_ID3_HEADER_BYTES = 10  # and as many of its footer
_ID3_HAS_FOOTER = 0x10
_ID3V1_BYTES = 128
_APE_TAG = re.compile(b"APETAGEX")
_TAG_STARTS = (b"TAG", b"ID3", b"APE")

# The first frame of an MP3 stream may count its frames, and then its bytes.
_MP3_COUNTS = re.compile(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(?P<bytes>....)", re.DOTALL)
_MP3_COUNTS_END = 56
# How many frames in a row prove MP3 at the start of a stream, and anywhere else.
_OPENING_FRAMES, _SURE_FRAMES = 4, 8
_MP3_RATE_RANGE = 64  # more than the ratio of the highest bit rate to the lowest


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
    """The offset of the first match from `start` on, or `stop`."""
    for offset in range(start, stop, _SCAN_BYTES):
        if match := pattern.search(_at(file, offset, min(_SCAN_BYTES + _SCAN_OVERLAP, stop - offset))):
            return offset + match.start()
    return stop


def _ogg_part(file: IO[bytes], start: int, stop: int) -> Part:
    """The Ogg stream at `start`. It opens with the first page of each track, and a later such page starts another."""
    offset = start
    tracks = pages = last_page_number = 0
    is_opening = True
    has_ended = False
    while offset < stop:
        page = _at(file, offset, _OGG_HEADER_BYTES + _MOST_OGG_SEGMENTS)
        if len(page) < _OGG_HEADER_BYTES or not page.startswith(b"OggS"):
            offset = _find(file, _OGG_PAGE, offset + 1, stop)
            continue
        flags = page[5]
        if not flags & _FIRST_PAGE:
            is_opening = False
        elif is_opening:
            tracks += 1
        else:
            break
        pages += 1
        last_page_number = int.from_bytes(page[18:22], "little")
        segments = page[_OGG_HEADER_BYTES - 1]
        segment_lengths = page[_OGG_HEADER_BYTES : _OGG_HEADER_BYTES + segments]
        offset += _OGG_HEADER_BYTES + segments + sum(segment_lengths)
        has_ended = bool(flags & _LAST_PAGE) and offset <= stop
    has_lost_pages = last_page_number >= pages
    return Part(start, min(offset, stop), is_cut=not has_ended, has_timeline=tracks > 1 or has_lost_pages)


def _after_id3(file: IO[bytes], offset: int) -> int:
    """The offset after the ID3v2 tags that stand at `offset`, if any do."""
    while True:
        header = _at(file, offset, _ID3_HEADER_BYTES)
        if len(header) < _ID3_HEADER_BYTES or not header.startswith(b"ID3"):
            return offset
        size = 0
        for byte in header[6:]:  # seven bits in each
            size = (size << 7) | (byte & 0x7F)
        offset += _ID3_HEADER_BYTES + size
        if header[5] & _ID3_HAS_FOOTER:
            offset += _ID3_HEADER_BYTES


def _starts_frames(file: IO[bytes], start: int, stop: int, count: int, may_end: bool) -> bool:
    """Whether that many MPEG frames follow each other, or with `may_end` fewer and then a tag or the end.

    Bare samples that start with -1 look like one frame, but not like more.
    """
    first = _at(file, start, mpeg.HEADER_BYTES)
    for _ in range(count):
        head = _at(file, start, mpeg.HEADER_BYTES)
        size = mpeg.frame_bytes(head)
        if not size or not mpeg.are_alike(first, head):
            return may_end and head in _TAG_STARTS
        start += size
        if start + mpeg.HEADER_BYTES > stop:
            return may_end
    return True


def _next_frames(file: IO[bytes], start: int, limit: int, stop: int) -> int | None:
    """Where the first run of MPEG frames starts, if that is before `limit`."""
    for offset in range(start, limit, _SCAN_BYTES):
        block = _at(file, offset, min(_SCAN_BYTES + mpeg.HEADER_BYTES - 1, limit - offset))
        for match in mpeg.SYNC.finditer(block):
            if _starts_frames(file, offset + match.start(), stop, _SURE_FRAMES, may_end=False):
                return offset + match.start()
    return None


def _mp3_part(file: IO[bytes], start: int, stop: int) -> tuple[Part, int]:
    """The MP3 stream at `start`, and where the next one starts, after tags of any kind."""
    counts = _MP3_COUNTS.search(_at(file, start, _MP3_COUNTS_END))
    size = int.from_bytes(counts["bytes"], "big") if counts else 0
    end = start + size if size else _find(file, _APE_TAG, start, stop)
    following = None
    if end < stop:
        following = _next_frames(file, _after_id3(file, end), limit=stop, stop=stop)
    takes_the_rest = bool(size) and following is None
    part = Part(start, stop if takes_the_rest else end, is_cut=end > stop, is_unmeasured=not size)
    return part, following or stop


def _late_mp3(file: IO[bytes], start: int, stop: int) -> int | None:
    """Where the frames start in a stream that was joined in the middle of one, or that opens with zeros."""
    if is_container(_at(file, start, HEAD_BYTES)):
        return None
    content = _after_id3(file, _find(file, _NOT_ZERO, start, stop))
    return _next_frames(file, content, limit=min(content + mpeg.LONGEST_FRAME_BYTES, stop), stop=stop)


def parts(file: IO[bytes], start: int, stop: int) -> list[Part]:
    """The streams between two offsets. Any other format is one part, and what would mislead libsndfile is none."""
    found: list[Part] = []
    while start < stop:
        content = _after_id3(file, start)
        head = _at(file, content, 4)
        following = 0
        if head == b"OggS":
            part = _ogg_part(file, content, stop)
        elif head == b"fLaC":
            part = Part(content, _find(file, _FLAC_START, content + 1, stop))
        elif mpeg.has_sync(head) and _starts_frames(file, content, stop, _OPENING_FRAMES, may_end=True):
            part, following = _mp3_part(file, content, stop)
        elif (late := _late_mp3(file, content, stop)) is not None:
            part, following = _mp3_part(file, late, stop)
        elif mpeg.has_sync(head):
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
        self._file = file
        self._start = part.start
        self._size = part.stop - part.start
        self._seeming_size = self._size * _MP3_RATE_RANGE if part.is_unmeasured else self._size
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_CUR:
            offset += self._position
        elif whence == io.SEEK_END:
            offset += self._seeming_size
        self._position = min(max(offset, 0), self._seeming_size)
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int = -1) -> bytes:
        if self._position >= max(self._size, self._seeming_size - _ID3V1_BYTES):  # where a decoder looks for tags
            data = bytes(min(size, self._seeming_size - self._position))
        else:
            count = max(min(size, self._size - self._position), 0)
            data = _at(self._file, self._start + self._position, count)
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
