"""extract-segments."""

from __future__ import annotations

import os
import re
import signal
from dataclasses import dataclass

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import InputError
from kaldi_robust.io.pipes import NO_PIPES, pipes_allowed
from kaldi_robust.io.sources import is_command
from kaldi_robust.io.specifiers import parse_read_specifier
from kaldi_robust.io.text import read_lines
from kaldi_robust.options import Options, flag, option, spell

_NAME = "extract-segments"


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(Options):
    min_segment_length: float = option(0.1, "Skip segments shorter than this many seconds")
    max_overshoot: float = option(0.5, "Skip segments that end more than this many seconds after their recording")


def _kaldis_own() -> str:
    for folder in os.get_exec_path():
        if os.path.isfile(path := os.path.join(folder, _NAME)) and os.access(path, os.X_OK):
            with open(path, "rb") as file:
                if b"kaldi_robust.programs" not in file.read(4096):
                    return path
    raise InputError(f"Kaldi's own {_NAME} is not on PATH; add it, or give our extractors --segments instead")


def _refuse_commands(recordings: str, segments: str, output: str) -> None:
    kind, name, *_ = parse_read_specifier(recordings)
    commands = [word for word in (name, segments) if is_command(word)] + [output] * ("|" in output)
    if kind == "scp" and not commands:
        if not os.path.isfile(name):
            raise InputError(f"{NO_PIPES} is set, and only a regular file can be checked for commands, not {name}")
        commands = [line.place for line in read_lines(name) if re.search(rb"\|\s*(\[[^]]*\])?\s*$", line.data)]
    if commands:
        raise InputError(f"--allow-pipes=false or {NO_PIPES} forbids the command in {commands[0]}; name a file instead")


def run(job: Job) -> None:
    if not pipes_allowed():
        _refuse_commands(*job.arguments)
    options = [f"{flag(name)}={spell(value)}" for name, value in vars(job.options(SegmentOptions)).items()]
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execv(_kaldis_own(), [_NAME, "--print-args=false", *options, *job.arguments])


PROGRAM = Program(
    "Run Kaldi's extract-segments, unless it would run a command that is forbidden.",
    "<wav-rspecifier> <segments-file> <wav-wspecifier>",
    "scp:wav.scp segments ark:-",
    [SegmentOptions],
    run,
    f"Kaldi's scripts read wav.scp through it, and Kaldi's own does not know {NO_PIPES}.",
)
