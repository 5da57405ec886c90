"""The one option parser: Kaldi's `--name=value` syntax, on the command line and in config files."""

from __future__ import annotations

import os
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import Field, dataclass, fields
from typing import Any, NamedTuple, TypeVar

from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.config import name_of, parse_option, read_config
from kaldi_robust.options import Options, allowed, declarations, option, spell, type_of

OptionsT = TypeVar("OptionsT", bound=Options)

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


class GivenOptions(Mapping[str, Any]):
    """The options that the user set, by field name. An option that was set several times has its last value."""

    def __init__(self, settings: Iterable[tuple[str, Any]]) -> None:
        self._settings = list(settings)
        self._last = dict(self._settings)

    def __getitem__(self, name: str) -> Any:
        return self._last[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._last)

    def __len__(self) -> int:
        return len(self._last)

    def keywords(self, kind: type[Options]) -> dict[str, Any]:
        """Return the given options that belong to one option set."""
        return {declared.name: self._last[declared.name] for declared in fields(kind) if declared.name in self._last}

    def options(self, kind: type[OptionsT]) -> OptionsT:
        """Return an option set as the user set it, with the defaults for the rest."""
        return kind(**self.keywords(kind))

    def repeated(self, name: str) -> list[Any]:
        """Return every value that the user gave an option, in order."""
        return [value for given, value in self._settings if given == name]

    def without(self, names: Container[str]) -> GivenOptions:
        """Return the options that are left if those were never given."""
        return GivenOptions((name, value) for name, value in self._settings if name not in names)


class CommandLine(NamedTuple):
    values: GivenOptions
    arguments: list[str]
    configs: list[str]
    """The config files that were read."""


def describe(declared: Field[Any]) -> tuple[str, str, str]:
    """Return an option's type, default and help, for `--help` and the reference page."""
    text = declared.metadata["help"]
    if limits := allowed(declared):
        text += f"; {limits}"
    return _TYPE_NAMES[type_of(declared)], spell(declared.default), text


def _options_and_arguments(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """Sort the words into those two kinds. All that follow `--` are arguments."""
    end = argv.index("--") if "--" in argv else len(argv)
    words = ["--help" if word == "-h" else word for word in argv[:end]]
    options = [word for word in words if word.startswith("--")]
    arguments = [word for word in words if not word.startswith("--")]
    return options, [*arguments, *argv[end + 1 :]]


def parse(argv: Sequence[str], option_sets: Sequence[type[Options]], partly: bool = False) -> CommandLine:
    """Split the words into options and arguments. Later config files beat earlier ones; the command line beats all.

    With `partly`, unknown options are passed over, and so are configs that can be read only once, such as pipes.
    """
    known = declarations([*option_sets, StandardOptions])
    words, arguments = _options_and_arguments(argv)
    if partly:
        words = [word for word in words if name_of(word) in known]
    from_words = [parse_option(word, known) for word in words]
    configs = [value for name, value in from_words if name == "config" and value]
    if partly:
        configs = [config for config in configs if os.path.isfile(config)]
    try:
        from_files = [setting for config in configs for setting in read_config(config, known, partly)]
    except InputError as error:
        raise OptionError(str(error)) from None
    return CommandLine(GivenOptions(from_files + from_words), arguments, configs)
