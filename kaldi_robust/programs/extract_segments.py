"""extract-segments."""

from __future__ import annotations

import os
import signal
from dataclasses import dataclass

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import InputError
from kaldi_robust.io.forbidding import refuse_commands
from kaldi_robust.io.pipes import NO_PIPES, pipes_allowed
from kaldi_robust.options import Options, flag, option, spell

_NAME = "extract-segments"
_LAUNCHER_BYTES = 4096  # a launcher of ours names this package within them


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(Options):
    min_segment_length: float = option(0.1, "Skip segments shorter than this many seconds")
    max_overshoot: float = option(0.5, "Skip segments that end more than this many seconds after their recording")


def _is_our_launcher(path: str) -> bool:
    with open(path, "rb") as file:
        return b"kaldi_robust.programs" in file.read(_LAUNCHER_BYTES)


def _kaldis_own() -> str:
    """Return the path of Kaldi's program, which comes after ours on PATH."""
    for folder in os.get_exec_path():
        path = os.path.join(folder, _NAME)
        if os.path.isfile(path) and os.access(path, os.X_OK) and not _is_our_launcher(path):
            return path
    raise InputError(f"Kaldi's own {_NAME} is not on PATH; add it, or give our extractors --segments instead")


def run(job: Job) -> None:
    if not pipes_allowed():
        recordings, segments, output = job.arguments
        refuse_commands(recordings, [segments], output)
    options = [f"{flag(name)}={spell(value)}" for name, value in vars(job.options(SegmentOptions)).items()]
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execv(_kaldis_own(), [_NAME, "--print-args=false", *options, *job.arguments])


PROGRAM = Program(
    summary="Run Kaldi's extract-segments, unless it would run a command that is forbidden.",
    arguments="<wav-rspecifier> <segments-file> <wav-wspecifier>",
    example="scp:wav.scp segments ark:-",
    option_sets=[SegmentOptions],
    run=run,
    details=f"Kaldi's scripts read wav.scp through it, and Kaldi's own does not know {NO_PIPES}.",
)
