"""Text files as people save them: any line ending, a byte-order mark, tabs and blank lines.

No encoding is guessed. A file that declares itself UTF-16 by its mark is decoded, and no other is. Bytes become `str`
as file names do, so keys and paths come back byte for byte in any locale.
"""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from kaldi_robust.errors import InputError
from kaldi_robust.io.limits import MAX_KEY_BYTES
from kaldi_robust.io.sources import Place, Source, open_input

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_BLOCK_BYTES = 1 << 12
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_PADDING = b" \t\f\v\x1a"  # DOS editors end a file with Ctrl-Z

KEY = re.compile(rb"[^\x00-\x20\x7f]{1,%d}" % MAX_KEY_BYTES)
KEY_RULE = f"a key is one word of at most {MAX_KEY_BYTES} bytes, without control characters"
WIDE_TEXT_HINT = "if it is text in UTF-32, or in UTF-16 without a byte-order mark, save it as UTF-8"
"""Ends a message about a zero byte where text should be."""


class Line(NamedTuple):
    """A line that is not blank, without the space around it."""

    file: str
    number: int
    data: bytes

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.number}"

    def fields(self, splits: int = -1) -> list[str]:
        """The words. Only ASCII white space separates them: other bytes may belong to any encoding."""
        return [os.fsdecode(word) for word in self.data.split(None, splits)]

    def rest(self) -> str:
        """All that follows the key, such as an rxfilename; empty if nothing does."""
        words = self.data.split(None, 1)
        return os.fsdecode(words[1]) if len(words) > 1 else ""

    def key(self) -> str:
        """The first word, which must be fit to be a table's key."""
        word = self.data.split(None, 1)[0]
        if not KEY.fullmatch(word):
            raise InputError(f"{self.place}: {word[:40]!r} cannot be a key; {KEY_RULE}")
        return os.fsdecode(word)


def without_marks(source: Source) -> Source:
    """The source after its byte-order mark, as UTF-8 if the mark is that of UTF-16. Without one it is unchanged."""
    head = source.peek(len(codecs.BOM_UTF8))
    if head.startswith(_UTF16_MARKS):
        try:
            text = source.read().decode("utf-16")
        except UnicodeError:
            raise InputError(f"{source.name} starts like utf-16 text but is not; save it as UTF-8") from None
        return Source(io.BytesIO(text.encode()), source.name)
    if head == codecs.BOM_UTF8:
        source.read(len(head))
    return source


def _next_whole_lines(source: Source) -> bytes:
    """A block of lines from a file. From a pipe it is one line, since the next may be long in coming."""
    block = source.read(_BLOCK_BYTES) if source.size else b""
    return block + source.readline()


def lines_of(source: Source) -> Iterator[Line]:
    """The lines of an open source."""
    source = without_marks(source)
    number = 0
    while block := _next_whole_lines(source):
        if b"\0" in block:
            raise InputError(
                f"{source.name} is binary, where text was expected; an archive is read with 'ark:'; {WIDE_TEXT_HINT}"
            )
        for line in block.replace(b"\r\r\n", b"\n").splitlines():
            number += 1
            data = line.removeprefix(codecs.BOM_UTF8).strip(_PADDING)  # joining files leaves their marks inside
            if data:
                yield Line(source.name, number, data)


def read_lines(name: Place) -> Iterator[Line]:
    """The lines of a file or an rxfilename."""
    with open_input(name) as source:
        yield from lines_of(source)


def remedy_for_missing(key: str) -> str:
    """The remedy for a key that one file has and another lacks."""
    if key.isascii():
        return "add one, or check that the files belong together"
    return "keys are compared byte for byte, so if it seems to be there, save both files in one encoding"


def parse_number(text: str) -> float:
    """A decimal number, in the one spelling that every locale reads alike."""
    if not _NUMBER.fullmatch(text):
        message = f"'{text[:40]}' is not a number"
        if _NUMBER.fullmatch(text.replace(",", ".")):
            message += "; write a decimal point, not a comma"
        raise InputError(message)
    return float(text)
