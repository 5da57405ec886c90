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
_QUOTED = r"""^([^=]*=)\s*(["'])([^"']*)\2$"""  # as a line that was copied from a shell script is


def _boolean(text: str | None) -> bool:
    if text is None:
        return True
    if text.lower() not in _BOOLEANS:
        raise InputError(f"'{text}' is neither true nor false")
    return _BOOLEANS[text.lower()]


def _convert(declared: Field[Any], text: str | None) -> Any:
    """An option's value, from the text after its '=', which is None for a bare option."""
    kind = type_of(declared)
    if kind is bool:
        return _boolean(text)
    if text is None:
        raise InputError(f"a value is needed; write {flag(declared.name)}=VALUE, without spaces")
    if kind is int and not re.fullmatch(r"[+-]?[0-9]{1,18}", text):
        raise InputError(f"'{text}' is not a whole number")
    if choices := declared.metadata["choices"]:
        return next((choice for choice in choices if choice.lower() == text.lower()), text)
    return parse_number(text) if kind is float else kind(text)


def name_of(word: str) -> str:
    """The name of the field that `--some-name=value` sets."""
    return word[2:].partition("=")[0].strip().lower().replace("-", "_")


def _unknown_option(word: str, known: dict[str, Field[Any]]) -> OptionError:
    import difflib

    name = name_of(word)
    first_word = re.split(r"[\s:]", name)[0]
    if first_word in known:
        return OptionError(f"'{word}' lacks its '='; write {flag(first_word)}=VALUE")
    close = difflib.get_close_matches(name, known, 1)
    remedy = f"did you mean {flag(close[0])}?" if close else "see --help"
    return OptionError(f"there is no option {flag(name)}; {remedy}")


def parse_option(word: str, known: dict[str, Field[Any]]) -> tuple[str, Any]:
    """The name of the `known` field that a word sets, and its checked value."""
    name = name_of(word)
    if name not in known:
        raise _unknown_option(word, known)
    _, equals, text = word.partition("=")
    try:
        value = _convert(known[name], text.strip() if equals else None)
    except InputError as error:
        raise OptionError(f"{flag(name)}: {error}") from None
    return name, checked(known[name], value)


def read_config(name: str, known: dict[str, Field[Any]], partly: bool) -> Iterator[tuple[str, Any]]:
    """The name and value of each option in a config file. With `partly`, those that are not `known` are passed over."""
    for line in read_lines(name):
        word = os.fsdecode(line.data.partition(b"#")[0].strip())
        if not word or (partly and name_of(word) not in known):
            continue
        try:
            if not word.startswith("--"):
                raise OptionError(f"'{word}' is not an option; each line has the form --name=value")
            field, value = parse_option(re.sub(_QUOTED, r"\1\3", word), known)
            if field == "config":
                raise OptionError("a config file cannot name another; repeat --config on the command line")
        except OptionError as error:
            raise OptionError(f"{line.place}: {error}") from None
        yield field, value
