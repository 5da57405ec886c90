"""What a front end is: one of our programs, a script of them, a user's command, or a Python function."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.scripts import Pipeline, Places, Script, SourceDir, own
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.applying import USUAL_STRENGTH

PLAIN = "plain"
PLACEHOLDER_PAIRS = "{in} and {out}, {in_dir} and {out_dir}, or {wav_scp} and {feats}"

_INPUTS = {"in", "in_dir", "wav_scp"}
_OUTPUTS = {"out", "out_dir", "feats"}
_NAME = r"\w[\w.+-]{0,39}"
_NAME_RULE = "a short name of letters, digits and . + - _"

FrontEndFunction = Callable[[Array, int], Any]
"""A user's function from samples within ±1 and their rate to samples."""


class Candidate(NamedTuple):
    """A front end to test. If it has nothing but a name, the recogniser decodes the set as it is."""

    name: str
    command: str = ""
    """A user's shell command, with placeholders."""
    function: FrontEndFunction | None = None
    program: str = ""
    """The name of one of our own programs."""
    flags: Sequence[str] = ()
    """The options of that program that do not depend on the data."""
    script: Script | None = None

    @property
    def makes_features(self) -> bool:
        script = self.own_script
        return script.makes_features if script else "{feats}" in self.command

    @property
    def strength(self) -> float | None:
        """The --strength of our own program. Plain has none, nor has a front end with a clean model."""
        for word in self.flags:
            if word.startswith("--strength="):
                return float(word.removeprefix("--strength="))
        return None

    def flags_for(self, source: SourceDir) -> list[str]:
        """All the options of our own program on that directory. The same ones are scored and advised."""
        flags = [*self.flags, *source.audio_flags(takes_all_channels="--beamform" in self.flags)]
        if any(word.startswith("--clean-model") for word in flags) and source.has_spk2utt:
            flags.append(source.spk2utt_flag)
        return flags

    def _one_call(self, places: Places) -> list[Pipeline]:
        return [[own(self.program, *self.flags_for(places.source), places.source.wav_table, places.output)]]

    @property
    def own_script(self) -> Script | None:
        """The commands of a front end of ours, be they a script or the call of one program."""
        if self.program:
            return Script(self._one_call, makes_features=self.program.endswith("-feats"))
        return self.script


def _nearest_to_usual(strengths: Iterable[float]) -> float:
    return min(strengths, key=lambda strength: abs(strength - USUAL_STRENGTH))


def variants(name: str, strengths: Sequence[float], multichannel: bool) -> Iterator[tuple[str, list[str]]]:
    """The names and flags of our own front ends. The linear filters are tried alone, and with the usual strength."""
    if not strengths:
        return
    for strength in strengths:
        yield f"{name}-{strength:g}", [f"--strength={strength:g}"]
    usual = _nearest_to_usual(strengths)
    linear_filters = ["dereverb", "beamform"] if multichannel else ["dereverb"]
    for option in linear_filters:
        for strength in [0, usual] if usual else [0]:
            yield f"{option}-{strength:g}", [f"--{option}", f"--strength={strength:g}"]


def with_flag(ours: Sequence[Candidate], flag: str) -> list[Candidate]:
    """Those of our front ends that have a strength get one more option."""
    return [each if each.strength is None else each._replace(flags=[*each.flags, flag]) for each in ours]


def with_estimator(ours: Sequence[Candidate], estimator: str) -> list[Candidate]:
    """Our front ends with that estimator, if one is named, and then the usual one with the built-in estimator.

    A clean model keeps its own estimator.
    """
    if not estimator:
        return list(ours)
    changed = with_flag(ours, f"--estimator={estimator}")
    if strengths := [each.strength for each in ours if each.strength]:
        usual = _nearest_to_usual(strengths)
        builtin = next(each for each in ours if each.strength == usual)
        changed.append(builtin._replace(name=f"builtin-{usual:g}"))
    return changed


def command_candidate(name: str, command: str) -> Candidate:
    """A command without placeholders is a filter if a lone '-' is among its words, and else gets two file names."""
    if not command.strip() or not re.fullmatch(_NAME, name):
        raise OptionError(f"--candidate={name}={command} must be NAME=COMMAND, with {_NAME_RULE}")
    used = set(re.findall(r"\{(\w+)\}", command)) & (_INPUTS | _OUTPUTS)
    if not used:
        if "-" in command.split():
            return Candidate(name, f"({command}) <{{in}} >{{out}}")
        return Candidate(name, f"{command} {{in}} {{out}}")
    if len(used & _OUTPUTS) != 1 or not used & _INPUTS or ("in" in used) != ("out" in used):
        raise OptionError(f"the command of the candidate '{name}' must have {PLACEHOLDER_PAIRS}")
    return Candidate(name, command)


def parse_candidate(text: str) -> Candidate:
    """The candidate that NAME=COMMAND describes."""
    name, _, command = text.partition("=")
    return command_candidate(name.strip(), command.strip())


def function_candidate(name: str, function: FrontEndFunction) -> Candidate:
    if not re.fullmatch(_NAME, name):
        raise OptionError(f"the candidate '{name}' needs {_NAME_RULE}; give it as {{'name': function}}")
    return Candidate(name, function=function)
