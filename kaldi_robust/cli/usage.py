"""The options in `--help`: a program's own first, and then the sets that it shares, each under its title."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import Field
from typing import Any

from kaldi_robust.cli.command_line import StandardOptions, describe
from kaldi_robust.options import Options, declarations, flag

_OWN = "Options"
_COMMON = ("Features", "Mel filters", "Framing", "Warps by speaker", "Audio input", "Output", "Standard options")
"""The titles that many programs have, in their order. They come last."""


def _title(declared: Field[Any], option_sets: Sequence[type[Options]]) -> str:
    """Return the `_GROUP` of the class that declares the option, and not of one that inherits it."""
    for options in option_sets:
        for base in reversed(options.__mro__):
            attributes = vars(base)
            if attributes.get("__dataclass_fields__", {}).get(declared.name) is declared:
                return attributes.get("_GROUP", _OWN)
    return _OWN


def option_lines(option_sets: Sequence[type[Options]]) -> list[str]:
    """Return the lines for those option sets and the standard one. An empty line comes before each title."""
    option_sets = [*option_sets, StandardOptions]
    groups: dict[str, list[str]] = {}
    for declared in declarations(option_sets).values():
        kind, default, text = describe(declared)
        line = f"  {flag(declared.name):<27} : {text} ({kind}, default = {default or repr('')})"
        groups.setdefault(_title(declared, option_sets), []).append(line)
    other_titles = sorted(groups.keys() - {_OWN, *_COMMON})
    lines = []
    for title in (_OWN, *other_titles, *_COMMON):
        if title in groups:
            lines += ["", f"{title}:", *groups[title]]
    return lines
