"""Text files as people save them: any line ending, a byte-order mark, UTF-16, tabs and blank lines.

Other encodings are not decoded at all. Bytes become `str` as file names do, so keys and paths come back
byte for byte in any locale.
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
KEY = re.compile(rb"[^\x00-\x20\x7f]{1,%d}" % MAX_KEY_BYTES)
KEY_RULE = f"a key is one word of at most {MAX_KEY_BYTES} bytes, without control characters"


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


def _wide_encoding(head: bytes) -> str | None:
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}.get(
        tuple(byte == 0 for byte in head)  # type: ignore[arg-type]
    )


def without_marks(source: Source) -> Source:
    """The source after any byte-order mark; as UTF-8 if it was UTF-16 or UTF-32. Binary archives pass unchanged."""
    head = source.peek(4)
    if encoding := _wide_encoding(head):
        try:
            return Source(io.BytesIO(source.read().decode(encoding).encode()), source.name)
        except UnicodeError:
            raise InputError(f"{source.name} starts like {encoding} text but is not; save it as UTF-8") from None
    if head.startswith(codecs.BOM_UTF8):
        source.read(len(codecs.BOM_UTF8))
    return source


def lines_of(source: Source) -> Iterator[Line]:
    """The lines of an open source."""
    source, number = without_marks(source), 0
    # A file is read in blocks of whole lines. A pipe is not, since its next line may be long in coming.
    while chunk := (source.read(_BLOCK_BYTES) if source.size else b"") + source.readline():
        if b"\0" in chunk:
            raise InputError(f"{source.name} is binary, where text was expected; an archive is read with 'ark:'")
        for data in chunk.replace(b"\r\r\n", b"\n").splitlines():
            number += 1
            # Joining files leaves their marks inside, and DOS editors end a file with Ctrl-Z.
            if data := data.removeprefix(codecs.BOM_UTF8).strip(b" \t\f\v\x1a"):
                yield Line(source.name, number, data)


def read_lines(name: Place) -> Iterator[Line]:
    with open_input(name) as source:
        yield from lines_of(source)


def remedy_for_missing(key: str) -> str:
    """What to do about a key that one file has and another lacks."""
    if key.isascii():
        return "add one, or check that the files belong together"
    return "keys are compared byte for byte, so if it seems to be there, save both files in one encoding"


def parse_number(text: str) -> float:
    """A decimal number, in the one spelling that every locale reads alike."""
    if not _NUMBER.fullmatch(text):
        comma = _NUMBER.fullmatch(text.replace(",", "."))
        raise InputError(f"'{text[:40]}' is not a number" + ("; write a decimal point, not a comma" if comma else ""))
    return float(text)
