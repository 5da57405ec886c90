"""Kaldi's `--name=value` syntax for one option, and the config files that have one to a line."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import Field
from typing import Any

from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.text import parse_number, read_lines
from kaldi_robust.options import checked, flag, type_of

_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_QUOTED = re.compile(r"""^([^=]*=)\s*(["'])([^"']*)\2$""")  # as a line that was copied from a shell script is


def _convert(declared: Field[Any], text: str | None) -> Any:
    kind = type_of(declared)
    if kind is bool:
        if text is not None and text.lower() not in _BOOLEANS:
            raise InputError(f"'{text}' is neither true nor false")
        return text is None or _BOOLEANS[text.lower()]
    if text is None:
        raise InputError(f"a value is needed; write {flag(declared.name)}=VALUE, without spaces")
    if kind is int and not re.fullmatch(r"[+-]?[0-9]{1,18}", text):
        raise InputError(f"'{text}' is not a whole number")
    if declared.metadata["choices"]:
        return next((choice for choice in declared.metadata["choices"] if choice.lower() == text.lower()), text)
    return parse_number(text) if kind is float else kind(text)


def name_of(word: str) -> str:
    return word[2:].partition("=")[0].strip().lower().replace("-", "_")


def parse_option(word: str, known: dict[str, Field[Any]]) -> tuple[str, Any]:
    name, (_, equals, text) = name_of(word), word.partition("=")
    if name not in known and (first := re.split(r"[\s:]", name)[0]) in known:
        raise OptionError(f"'{word}' lacks its '='; write {flag(first)}=VALUE")
    if name not in known:
        import difflib

        close = difflib.get_close_matches(name, known, 1)
        raise OptionError(
            f"there is no option {flag(name)}; " + (f"did you mean {flag(close[0])}?" if close else "see --help")
        )
    try:
        value = _convert(known[name], text.strip() if equals else None)
    except InputError as error:
        raise OptionError(f"{flag(name)}: {error}") from None
    return name, checked(known[name], value)


def read_config(name: str, known: dict[str, Field[Any]], partly: bool) -> Iterator[tuple[str, Any]]:
    for line in read_lines(name):
        word = os.fsdecode(line.data.partition(b"#")[0].strip())
        if not word or (partly and name_of(word) not in known):
            continue
        try:
            if not word.startswith("--"):
                raise OptionError(f"'{word}' is not an option; each line has the form --name=value")
            setting = parse_option(_QUOTED.sub(r"\1\3", word), known)
            if setting[0] == "config":
                raise OptionError("a config file cannot name another; repeat --config on the command line")
        except OptionError as error:
            raise OptionError(f"{line.place}: {error}") from None
        yield setting
