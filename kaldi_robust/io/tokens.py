"""The pieces that Kaldi's model files are made of: tokens, numbers and arrays, in binary or text."""

from __future__ import annotations

import re
import struct

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.io.sources import Source
from kaldi_robust.io.tables.matrices import BINARY_MARK, read_array, read_matrix
from kaldi_robust.io.text import parse_number, without_marks

_MAX_TOKEN_BYTES = 64
_WORD = re.compile(rb"\S*\s?")
_SIZED_INTEGER = np.dtype([("size", "u1"), ("value", "<i4")])


def parse_integer(word: str) -> int:
    """A decimal integer that fits Kaldi's 32 bits."""
    if not re.fullmatch(r"[+-]?[0-9]{1,10}", word) or abs(int(word)) >= 1 << 31:
        raise InputError(f"found {word[:24]!a} where a whole number should be")
    return int(word)


class Tokens:
    """Reads one object. The mark at its start says whether all of it is binary."""

    def __init__(self, source: Source) -> None:
        self.binary = source.peek(2) == BINARY_MARK
        if self.binary:
            source.read(len(BINARY_MARK))
            self.source = source
        else:
            self.source = without_marks(source)

    def word(self) -> str:
        """The next token, and the one blank after it."""
        ahead = self.source.peek(_MAX_TOKEN_BYTES)
        while ahead[:1].isspace():
            self.source.read(len(ahead) - len(ahead.lstrip()))
            ahead = self.source.peek(_MAX_TOKEN_BYTES)
        if not ahead:
            raise InputError("the data ends early")
        word_and_blank = _WORD.findall(ahead)[0]
        self.source.read(len(word_and_blank))
        return word_and_blank.rstrip().decode("latin-1")

    def expect(self, *choices: str) -> str:
        """The next token, which must be one of these."""
        word = self.word()
        if word not in choices:
            raise InputError(f"found {word[:24]!a} where {' or '.join(choices)} should be")
        return word

    def integers(self, count: int) -> Array:
        """That many integers, each of which was written by itself."""
        if count < 0:
            raise InputError(f"a list claims {count} entries")
        if not self.binary:
            return np.array([parse_integer(self.word()) for _ in range(count)], np.int32)
        data = self.source.read_exactly(_SIZED_INTEGER.itemsize * count, "a list of integers")
        entries = np.frombuffer(data, _SIZED_INTEGER)
        if (entries["size"] != 4).any():
            raise InputError("found other data where 32-bit integers should be")
        return entries["value"].astype(np.int32)

    def integer(self) -> int:
        return int(self.integers(1)[0])

    def count(self) -> int:
        """The length of a list that follows."""
        count = self.integer()
        if count < 0:
            raise InputError(f"a list claims {count} entries")
        return count

    def packed_integers(self) -> Array:
        """A binary list that has its length in front and nothing between its entries."""
        return np.frombuffer(self.source.read_exactly(4 * self.count(), "a list of integers"), "<i4")

    def number(self) -> float:
        """A float or a double."""
        if not self.binary:
            return parse_number(self.word())
        width = self.source.read_exactly(1, "a number")[0]
        if width not in (4, 8):
            raise InputError("found other data where a number should be")
        (value,) = struct.unpack("<f" if width == 4 else "<d", self.source.read_exactly(width, "a number"))
        return float(value)

    def _as_entry(self) -> Source:
        # Inside an object an array lacks the mark that it has as an entry of a table.
        if self.binary:
            self.source.unread(BINARY_MARK)
        return self.source

    def vector(self) -> Array:
        array = read_array(self._as_entry())
        if array.ndim != 1:
            raise InputError("found a matrix where a vector should be")
        return array

    def matrix(self) -> Array:
        return read_matrix(self._as_entry())


def read_integers(source: Source) -> Array:
    """The next entry of a table of integer vectors, such as alignments."""
    try:
        if source.peek(2) == BINARY_MARK:
            tokens = Tokens(source)
            return tokens.integers(tokens.count())
        return np.array([parse_integer(word.decode("latin-1")) for word in source.readline().split()], np.int32)
    except InputError as error:
        raise InputError(
            f"{error}; check that this is a table of alignments, and not of lattices or features"
        ) from None
