"""The options in `--help`: a program's own first, and then the sets that it shares, each under its title."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import Field
from typing import Any

from kaldi_robust.cli.command_line import StandardOptions, describe
from kaldi_robust.options import Options, declarations, flag

_OWN = "Options"
_SHARED = ("Features", "Mel filters", "Framing", "Warps by speaker", "Audio input", "Output", "Standard options")


def _title(declared: Field[Any], option_sets: Sequence[type[Options]]) -> str:
    """That of the class which declares the option, and not of one that inherits it."""
    bases = (base for options in option_sets for base in reversed(options.__mro__))
    owner = next(base for base in bases if vars(base).get("__dataclass_fields__", {}).get(declared.name) is declared)
    return vars(owner).get("_GROUP", _OWN)


def option_lines(option_sets: Sequence[type[Options]]) -> list[str]:
    option_sets = [*option_sets, StandardOptions]
    groups: dict[str, list[str]] = {}
    for declared in declarations(option_sets).values():
        kind, default, text = describe(declared)
        line = f"  {flag(declared.name):<27} : {text} ({kind}, default = {default or repr('')})"
        groups.setdefault(_title(declared, option_sets), []).append(line)
    order = [_OWN, *sorted(groups.keys() - {_OWN, *_SHARED}), *_SHARED]
    return [line for title in order if title in groups for line in ("", f"{title}:", *groups[title])]
