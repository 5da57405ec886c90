"""Small tables that are read whole: utt2spk, spk2utt, warp factors, lists of output files."""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import TypeVar

from kaldi_robust.errors import InputError
from kaldi_robust.io.sources import Place, Source, open_input
from kaldi_robust.io.specifiers import parse_read_specifier
from kaldi_robust.io.tables.matrices import read_number
from kaldi_robust.io.tables.reading import Decoder, read_key, read_object
from kaldi_robust.io.text import Line, lines_of, parse_number, read_lines, remedy_for_missing

T = TypeVar("T")

_BINARY_ENTRY = re.compile(rb"[^\0\s]+ \0B")


class KeyMap(dict[str, T]):
    """A dictionary whose missing keys are errors that name its file."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __missing__(self, key: str) -> T:
        remedy = remedy_for_missing(key) if self else "it is empty, so write it again"
        raise InputError(f"{self.name} has no line for '{key}'; {remedy}")


def collect(name: str, lines: Iterable[Line], parse: Callable[[Line], T]) -> KeyMap[T]:
    """The value of each line under its first word. A repeated key or a bad value is an error with its line."""
    values: KeyMap[T] = KeyMap(name)
    for line in lines:
        key = line.key()
        try:
            if key in values:
                raise InputError(f"the key '{key}' is repeated; keep one of its lines")
            values[key] = parse(line)
        except InputError as error:
            raise InputError(f"{line.place}: {error}") from None
    return values


def lines_by_key(name: str, lines: Iterable[Line]) -> KeyMap[Line]:
    """The lines of the file `name` under their first words, to be parsed when they are needed."""
    return collect(name, lines, lambda line: line)


def _one_word(line: Line) -> str:
    words = line.data.split()
    if len(words) != 2:
        raise InputError(f"expected a key and one value with a space between, but found {len(words)} fields")
    return os.fsdecode(words[1])


def _rest(line: Line) -> str:
    rest = line.rest()
    if not rest:
        raise InputError("expected a key, a space and a file name")
    return rest


def read_script(name: Place) -> KeyMap[str]:
    """An scp file: the place that each key names."""
    return collect(str(name), read_lines(name), _rest)


def read_text(name: Place) -> KeyMap[str]:
    """A list such as Kaldi's text: the words after each key, of which there may be none."""
    return collect(str(name), read_lines(name), lambda line: " ".join(line.fields()[1:]))


def read_text_map(rspecifier: str, parse: Callable[[Line], T]) -> KeyMap[T]:
    """A text archive with one entry to a line."""
    specifier = parse_read_specifier(rspecifier)
    if specifier.kind == "scp":
        raise InputError(f"'{rspecifier}' holds values, not file names; read it as 'ark:{specifier.name}'")
    return collect(specifier.name, read_lines(specifier.name), parse)


def read_utt2spk(rspecifier: str) -> KeyMap[str]:
    """The speaker of each utterance."""
    return read_text_map(rspecifier, lambda line: sys.intern(_one_word(line)))


def read_spk2utt(rspecifier: str) -> KeyMap[list[str]]:
    """The utterances of each speaker."""
    seen: set[str] = set()

    def utterances(line: Line) -> list[str]:
        keys = line.fields()[1:]
        if not keys:
            raise InputError("the speaker has no utterances; list them after it, with spaces between")
        for key in keys:
            if key in seen:
                raise InputError(f"'{key}' is listed twice; give each utterance one speaker (is this file utt2spk?)")
            seen.add(key)
        return keys

    return read_text_map(rspecifier, utterances)


def read_values(rspecifier: str, parse: Callable[[Line], T], decode: Decoder[T]) -> KeyMap[T]:
    """A table in any form that Kaldi writes. `parse` reads a text archive's lines, and `decode` every other entry."""
    specifier = parse_read_specifier(rspecifier)
    name = specifier.name
    if specifier.kind == "scp":
        return collect(name, read_lines(name), lambda line: read_object(_rest(line), decode))
    with open_input(name) as stream:
        data = stream.read()
    source = Source(io.BytesIO(data), name)
    if _BINARY_ENTRY.match(data):
        return _binary_values(source, decode)
    return collect(name, lines_of(source), parse)


def _binary_values(source: Source, decode: Decoder[T]) -> KeyMap[T]:
    values: KeyMap[T] = KeyMap(source.name)
    while (key := read_key(source)) is not None:
        try:
            if key in values:
                raise InputError("the key is repeated; keep one of its entries")
            values[key] = decode(source)
        except InputError as error:
            raise InputError(f"{source.name}, entry '{key}': {error}") from None
    return values


def read_numbers(rspecifier: str) -> KeyMap[float]:
    """One number for each key."""
    return read_values(rspecifier, lambda line: parse_number(_one_word(line)), read_number)
