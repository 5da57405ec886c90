"""The one option parser: Kaldi's `--name=value` syntax, on the command line and in config files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import Field, dataclass, fields
from typing import Any, NamedTuple

from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.text import parse_number, read_lines
from kaldi_robust.options import Options, allowed, checked, flag, option, spell, type_of

_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_QUOTED = re.compile(r"""^([^=]*=)\s*(["'])([^"']*)\2$""")  # as a line that was copied from a shell script is
_TYPE_NAMES = {bool: "bool", int: "int", float: "float", str: "string"}


@dataclass(frozen=True, kw_only=True)
class StandardOptions(Options):
    """Every program has these."""

    _GROUP = "Standard options"

    allow_pipes: bool = option(True, "Run the shell commands that scp files and specifiers name; false refuses all")
    config: str = option("", "File of options, one to a line; may be repeated, and yields to the command line")
    help: bool = option(False, "Print the usage and exit")
    print_args: bool = option(True, "Print the command line to standard error")
    verbose: int = option(0, "How much to log; 2 names every utterance")


class CommandLine(NamedTuple):
    values: dict[str, Any]
    """The options that were given, by field name."""
    arguments: list[str]
    configs: list[str]
    settings: Sequence[tuple[str, Any]] = ()
    """The same options in their order, with any repeats."""


def declarations(option_sets: Sequence[type[Options]]) -> dict[str, Field[Any]]:
    """The options of all sets by name, in alphabetical order."""
    found = {declared.name: declared for options in option_sets for declared in fields(options)}
    return dict(sorted(found.items()))


def describe(declared: Field[Any]) -> tuple[str, str, str]:
    """An option's type, default and help, for `--help` and the reference page."""
    limits = allowed(declared)
    text = declared.metadata["help"] + (f"; {limits}" if limits else "")
    return _TYPE_NAMES[type_of(declared)], spell(declared.default), text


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


def _name_of(word: str) -> str:
    return word[2:].partition("=")[0].strip().lower().replace("-", "_")


def _parse_option(word: str, known: dict[str, Field[Any]]) -> tuple[str, Any]:
    name, (_, equals, text) = _name_of(word), word.partition("=")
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


def _read_config(name: str, known: dict[str, Field[Any]], partly: bool) -> Iterator[tuple[str, Any]]:
    for line in read_lines(name):
        word = os.fsdecode(line.data.partition(b"#")[0].strip())
        if not word or (partly and _name_of(word) not in known):
            continue
        try:
            if not word.startswith("--"):
                raise OptionError(f"'{word}' is not an option; each line has the form --name=value")
            setting = _parse_option(_QUOTED.sub(r"\1\3", word), known)
            if setting[0] == "config":
                raise OptionError("a config file cannot name another; repeat --config on the command line")
        except OptionError as error:
            raise OptionError(f"{line.place}: {error}") from None
        yield setting


def parse(argv: Sequence[str], option_sets: Sequence[type[Options]], partly: bool = False) -> CommandLine:
    """Split the words into options and arguments. Later config files beat earlier ones; the command line beats all.

    With `partly`, unknown options are passed over, and so are configs that can be read only once, such as pipes.
    """
    known = declarations([*option_sets, StandardOptions])
    end = argv.index("--") if "--" in argv else len(argv)
    words = ["--help" if word == "-h" else word for word in argv[:end]]
    given = [
        _parse_option(word, known)
        for word in words
        if word.startswith("--") and (not partly or _name_of(word) in known)
    ]
    configs = [value for name, value in given if name == "config" and value and (not partly or os.path.isfile(value))]
    try:
        from_files = [setting for config in configs for setting in _read_config(config, known, partly)]
    except InputError as error:
        raise OptionError(str(error)) from None
    arguments = [word for word in words if not word.startswith("--")] + list(argv[end + 1 :])
    return CommandLine(dict(from_files + given), arguments, configs, from_files + given)
