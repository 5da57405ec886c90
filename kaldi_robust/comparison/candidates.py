"""What a front end is: one of our programs, a user's command, or a Python function."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.applying import USUAL_STRENGTH

PLAIN = "plain"
FORMS = "{in} and {out}, {in_dir} and {out_dir}, or {wav_scp} and {feats}"

_NAME = r"\w[\w.+-]{0,39}"
_NAME_RULE = "a short name of letters, digits and . + - _"

FrontEnd = Callable[[Array, int], Any]


class Source(NamedTuple):
    """A data directory as our own programs are to read it."""

    folder: Path
    channel: int
    """The value of --channel."""
    several: bool
    """Whether some of its utterances have several channels, of which none was chosen."""


class Candidate(NamedTuple):
    """With none of a command, a function and a program, the recogniser hears the set as it is."""

    name: str
    command: str = ""
    """With placeholders."""
    function: FrontEnd | None = None
    program: str = ""
    flags: Sequence[str] = ()

    @property
    def makes_features(self) -> bool:
        return "{feats}" in self.command or self.program.endswith("-feats")

    @property
    def strength(self) -> float | None:
        """Of one of our own front ends, unless it is plain or has a clean model."""
        return next((float(word.partition("=")[2]) for word in self.flags if word.startswith("--strength=")), None)

    def words(self, source: Source) -> list[str]:
        """The options of our own program on that directory. The same ones are scored and advised."""
        words, folder = list(self.flags), source.folder
        if source.channel >= 0 or (source.several and "--beamform" not in words):
            words.append(f"--channel={max(source.channel, 0)}")
        words += [f"--segments={folder / 'segments'}"] * (folder / "segments").exists()
        if any(word.startswith("--clean-model") for word in words) and (folder / "spk2utt").exists():
            words.append(f"--spk2utt=ark:{folder / 'spk2utt'}")
        return words


def variants(name: str, strengths: Sequence[float], several: bool) -> Iterator[tuple[str, list[str]]]:
    """The names and flags of our own front ends. The linear filters are tried alone, and with the usual strength."""
    yield from ((f"{name}-{strength:g}", [f"--strength={strength:g}"]) for strength in strengths)
    usual = [min(strengths, key=lambda strength: abs(strength - USUAL_STRENGTH))] if strengths else []
    for option in ["dereverb", "beamform"][: 1 + several] if usual else []:
        for strength in dict.fromkeys([0, *usual]):
            yield f"{option}-{strength:g}", [f"--{option}", f"--strength={strength:g}"]


def with_estimator(own: Sequence[Candidate], estimator: str) -> list[Candidate]:
    """Our front ends with that estimator, if any, and then the usual one as it was. A clean model keeps its own."""
    if not estimator:
        return list(own)
    changed = [
        each if each.strength is None else each._replace(flags=[*each.flags, f"--estimator={estimator}"])
        for each in own
    ]
    usual = sorted((each for each in own if each.strength), key=lambda each: abs((each.strength or 0) - USUAL_STRENGTH))
    return changed + [each._replace(name=f"builtin-{each.strength:g}") for each in usual[:1]]


def command_candidate(name: str, command: str) -> Candidate:
    """A command without placeholders is a filter if a lone '-' is among its words, and else gets two file names."""
    if not command.strip() or not re.fullmatch(_NAME, name):
        raise OptionError(f"--candidate={name}={command} must be NAME=COMMAND, with {_NAME_RULE}")
    used = set(re.findall(r"\{(in|out|in_dir|out_dir|wav_scp|feats)\}", command))
    if not used:
        return Candidate(
            name, f"({command}) <{{in}} >{{out}}" if "-" in command.split() else f"{command} {{in}} {{out}}"
        )
    outputs, inputs = used & {"out", "out_dir", "feats"}, used & {"in", "in_dir", "wav_scp"}
    if len(outputs) != 1 or not inputs or ("in" in used) != ("out" in used):
        raise OptionError(f"the command of the candidate '{name}' must have {FORMS}")
    return Candidate(name, command)


def parse_candidate(text: str) -> Candidate:
    name, _, command = (part.strip() for part in text.partition("="))
    return command_candidate(name, command)


def function_candidate(name: str, function: FrontEnd) -> Candidate:
    if not re.fullmatch(_NAME, name):
        raise OptionError(f"the candidate '{name}' needs {_NAME_RULE}; give it as {{'name': function}}")
    return Candidate(name, function=function)
