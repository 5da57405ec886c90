"""Kaldi's names for tables (`ark:...`, `scp:...`) and for places in files (`file:offset[range]`)."""

from __future__ import annotations

import os
import re
from itertools import pairwise
from typing import NamedTuple

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError, warn

_READ_FLAGS = ("b", "t", "o", "no", "p", "np", "s", "ns", "cs", "ncs", "bg", "nbg")
_WRITE_FLAGS = ("b", "t", "f", "nf", "p", "np")
_SPAN = r"(\d{1,18}:\d{1,18}|:)"
_MOST_DIGITS = 18  # of an offset, so that it fits 64 bits
_OPERATORS = "<>|&;()"
_BEFORE_PROGRAM_OR_OUTPUT = ("|", ";", "&", "(", ">")
_WORD = r"""'([^']*)'|"([^"]*)"|([<>|&;()]+|[^\s<>|&;()'"]+)"""
_BETWEEN_NAMES = r"""[\s=:'"<>|&;()]+"""
_ROW_OVERSHOOT = 3  # Kaldi forgives this many rows, since ranges are often computed from rounded times


class ReadSpecifier(NamedTuple):
    """A parsed rspecifier. Its last four fields are Kaldi's flags `p`, `s`, `cs` and `o`."""

    kind: str
    """`ark` or `scp`."""
    name: str
    permissive: bool
    sorted: bool
    called_sorted: bool
    once: bool


class WriteSpecifier(NamedTuple):
    """A parsed wspecifier. Its last three fields are Kaldi's flags `b`, `f` and `p`."""

    archive: str | None
    script: str | None
    """With an archive, the index to write. Without one, an existing list of where each entry goes."""
    binary: bool
    flush: bool
    permissive: bool


def is_table(name: str) -> bool:
    """Whether `name` is a table specifier, as opposed to a file or a command."""
    head, colon, _ = name.partition(":")
    if not (colon and re.fullmatch(r"[\w, ]+", head)):
        return False
    words = re.split(r"[, ]+", head)
    return "ark" in words or "scp" in words


def one_file(name: str, content: str, remedy: str = "give a plain file name") -> str:
    """Return `name`, or raise if it is a table specifier. `content` says in the message what the file holds."""
    if is_table(name):
        raise OptionError(f"{content} must be one global file, not the table {name}; {remedy}")
    return name


def _split(specifier: str, known: tuple[str, ...]) -> tuple[list[str], dict[str, bool], str]:
    """The table kinds, the flags (the last of `x` and `nx` wins), and what follows the colon."""
    if not is_table(specifier):
        guess = "scp" if specifier.endswith(".scp") else "ark"
        raise OptionError(f"'{specifier}' is not a table specifier; did you mean '{guess}:{specifier}'?")
    head, _, rest = specifier.partition(":")
    kinds = []
    flags = {}
    for word in filter(None, re.split(r"[, ]+", head)):
        if word in ("ark", "scp"):
            kinds.append(word)
        elif word not in known:
            raise OptionError(f"'{specifier}' has the unknown flag '{word}'; the flags here are {', '.join(known)}")
        elif word in ("b", "t"):
            flags["t"] = word == "t"
        else:
            flags[word.removeprefix("n")] = not word.startswith("n")
    name = rest.strip(" \t\r\n") or "-"
    return kinds, flags, name


def parse_read_specifier(specifier: str) -> ReadSpecifier:
    kinds, flags, name = _split(specifier, _READ_FLAGS)
    if len(kinds) > 1:
        raise OptionError(f"'{specifier}' names two kinds of table; read either 'ark:' or 'scp:'")
    return ReadSpecifier(
        kind=kinds[0],
        name=name,
        permissive=flags.get("p", False),
        sorted=flags.get("s", False),
        called_sorted=flags.get("cs", False),
        once=flags.get("o", False),
    )


def _archive_and_script(specifier: str, kinds: list[str], name: str) -> tuple[str | None, str | None]:
    if kinds == ["ark"]:
        return name, None
    if kinds == ["scp"]:
        return None, name
    archive, _, script = (part.strip() for part in name.partition(","))
    if kinds != ["ark", "scp"] or not archive or not script:
        raise OptionError(f"'{specifier}' must have the form 'ark,scp:ARCHIVE,SCRIPT', in that order")
    if archive == "-" or archive.startswith("|"):
        raise OptionError(f"the archive in '{specifier}' must be a file, since the script points into it")
    return archive, script


def parse_write_specifier(specifier: str) -> WriteSpecifier:
    kinds, flags, name = _split(specifier, _WRITE_FLAGS)
    archive, script = _archive_and_script(specifier, kinds, name)
    return WriteSpecifier(
        archive=archive,
        script=script,
        binary=not flags.get("t", False),
        flush=flags.get("f", False),
        permissive=flags.get("p", False),
    )


def split_offset(name: str) -> tuple[str, int]:
    """`file:123` as the file and the byte offset."""
    path, colon, offset = name.rpartition(":")
    if colon and offset.isascii() and offset.isdigit() and len(offset) <= _MOST_DIGITS and not os.path.exists(name):
        return path, int(offset)
    return name, 0


def split_range(name: str) -> tuple[str, str | None]:
    """`place[0:9,0:12]` as the place and the text between the brackets."""
    if name.endswith("]") and "[" in name and not os.path.exists(name):
        place, _, ranges = name[:-1].rpartition("[")
        return place, ranges
    return name, None


def _words(command: str) -> list[str]:
    """A command's words and operators, as far as they can be told without a shell."""
    return ["".join(groups) for groups in re.findall(_WORD, command)]


def _name_in(word: str) -> str:
    """A word of a command without the `--option=` or the `ark:` that it starts with."""
    if word.startswith("--"):
        word = word.partition("=")[2]
    if is_table(word):
        word = word.partition(":")[2]
    return word


def files_mentioned(command: str, loosely: bool = False) -> list[str]:
    """The words of a command that may name files that it reads, as in `gunzip -c FILE` or `copy-feats scp:FILE`.

    `loosely` is for a caller that would rather get too many than miss one. It adds the programs, and the parts of each
    word, as in `NAME=FILE` or in options that are quoted together.
    """
    paths: list[str] = []
    for before, word in pairwise(["|", *_words(command)]):
        name = _name_in(word)
        if name.endswith("|") and name.strip(_OPERATORS):
            paths += files_mentioned(name[:-1], loosely)
        elif loosely and not before.endswith(">"):
            paths += dict.fromkeys([name, *re.split(_BETWEEN_NAMES, word)])
        elif not before.endswith(_BEFORE_PROGRAM_OR_OUTPUT):
            paths.append(name)
    return paths


def files_overwritten(wxfilename: str) -> list[str]:
    """The file that is written, or for a pipe those that it redirects into."""
    if wxfilename.lstrip().startswith("|"):
        return [word for before, word in pairwise(_words(wxfilename)) if before == ">"]
    return [] if wxfilename in ("", "-") else [wxfilename]


def select_range(array: Array, ranges: str) -> Array:
    """The rows, or rows and columns, that an inclusive range names."""
    spans = ranges.split(",")
    if not re.fullmatch(rf"{_SPAN}(,{_SPAN})?", ranges, re.ASCII) or len(spans) > array.ndim:
        raise InputError(f"the range [{ranges}] is malformed; write [first:last] or [first:last,first:last]")
    slices = []
    for span, size, overshoot in zip(spans, array.shape, (_ROW_OVERSHOOT, 0), strict=False):
        if span == ":":
            slices.append(slice(None))
            continue
        first, last = map(int, span.split(":"))
        if not (first <= last < size + overshoot and first < size):
            raise InputError(
                f"the range [{ranges}] does not fit an entry of shape {array.shape}; its ends are inclusive"
            )
        if last >= size:
            warn(f"the range [{ranges}] passes the last of {size} rows, and was cut there")
        slices.append(slice(first, last + 1))
    return array[tuple(slices)]
