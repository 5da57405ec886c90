"""The one option parser: Kaldi's `--name=value` syntax, on the command line and in config files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import Field, dataclass
from typing import Any, NamedTuple

from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.config import name_of, parse_option, read_config
from kaldi_robust.options import Options, allowed, declarations, option, spell, type_of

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


def describe(declared: Field[Any]) -> tuple[str, str, str]:
    """An option's type, default and help, for `--help` and the reference page."""
    limits = allowed(declared)
    text = declared.metadata["help"] + (f"; {limits}" if limits else "")
    return _TYPE_NAMES[type_of(declared)], spell(declared.default), text


def parse(argv: Sequence[str], option_sets: Sequence[type[Options]], partly: bool = False) -> CommandLine:
    """Split the words into options and arguments. Later config files beat earlier ones; the command line beats all.

    With `partly`, unknown options are passed over, and so are configs that can be read only once, such as pipes.
    """
    known = declarations([*option_sets, StandardOptions])
    end = argv.index("--") if "--" in argv else len(argv)
    words = ["--help" if word == "-h" else word for word in argv[:end]]
    given = [
        parse_option(word, known) for word in words if word.startswith("--") and (not partly or name_of(word) in known)
    ]
    configs = [value for name, value in given if name == "config" and value and (not partly or os.path.isfile(value))]
    try:
        from_files = [setting for config in configs for setting in read_config(config, known, partly)]
    except InputError as error:
        raise OptionError(str(error)) from None
    arguments = [word for word in words if not word.startswith("--")] + list(argv[end + 1 :])
    return CommandLine(dict(from_files + given), arguments, configs, from_files + given)
