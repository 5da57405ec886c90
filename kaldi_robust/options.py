"""Options are declared once, as fields of a frozen dataclass.

The field serves the command line, config files, the Python API and the reference page.
"""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any, TypeVar

from kaldi_robust.errors import OptionError

T = TypeVar("T", bool, int, float, str)


def option(
    default: T,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    minimum: float = -math.inf,
    above: float = -math.inf,
    maximum: float = math.inf,
) -> T:
    """Declare an option. Its type is that of its default; `above` is an exclusive minimum."""
    limits = {"choices": choices, "minimum": minimum, "above": above, "maximum": maximum}
    return field(default=default, metadata={"help": help, **limits})


def flag(name: str) -> str:
    """The command-line spelling of a field's name."""
    return "--" + name.replace("_", "-")


def spell(value: object) -> str:
    """The command-line spelling of a value."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def type_of(declared: Field[Any]) -> type[Any]:
    """An option's type."""
    return type(declared.default)


def allowed(declared: Field[Any]) -> str:
    """The values that an option takes, in words; empty if its type says it all."""
    limits = declared.metadata
    if limits["choices"]:
        return "one of " + ", ".join(limits["choices"])
    words = {"minimum": "at least", "above": "above", "maximum": "at most"}
    return " and ".join(f"{word} {limits[name]:.10g}" for name, word in words.items() if math.isfinite(limits[name]))


def checked(declared: Field[Any], value: Any) -> Any:
    """`value` as the option's own type, or an error if the declaration rules it out."""
    kind = type_of(declared)
    limits = declared.metadata
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    accepted = {int: numbers.Integral, float: numbers.Real}.get(kind, kind)
    if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
        raise OptionError(f"{flag(declared.name)} takes a value of type {kind.__name__}, not {value!r}")
    value = kind(value)
    if kind is str:
        valid = not limits["choices"] or value in limits["choices"]
    else:
        valid = limits["minimum"] <= value <= limits["maximum"] and limits["above"] < value < math.inf
    if not valid:
        raise OptionError(
            f"{flag(declared.name)}={spell(value)} is not allowed: it must be {allowed(declared) or 'finite'}"
        )
    return value


@dataclass(frozen=True, kw_only=True)
class Options:
    """Base of all option sets. Subclasses extend `__post_init__` to check one option against another."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            object.__setattr__(self, declared.name, checked(declared, getattr(self, declared.name)))


def check_at_most(options: Options, name: str, limit_name: str) -> None:
    """Refuse an integer option, such as a number of cepstra, that is above another, such as the number of bands."""
    value = getattr(options, name)
    limit = getattr(options, limit_name)
    if value > limit:
        raise OptionError(f"{flag(name)}={value} exceeds {flag(limit_name)}={limit}; lower it")


def keywords(kind: type[Options], arguments: Mapping[str, Any], **fixed: Any) -> dict[str, Any]:
    """The options of this set among a public function's `locals()`. `fixed` has those that the function lacks."""
    given = {**arguments, **fixed}
    return {declared.name: given[declared.name] for declared in fields(kind)}


def declarations(option_sets: Sequence[type[Options]]) -> dict[str, Field[Any]]:
    """The options of all sets by name, in alphabetical order."""
    found = {declared.name: declared for options in option_sets for declared in fields(options)}
    return dict(sorted(found.items()))
