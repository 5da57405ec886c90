"""kaldi-robust drop-in."""

from __future__ import annotations

import os
import shlex
from pathlib import Path

from kaldi_robust.cli import SUBCOMMANDS
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import InputError, OutputError
from kaldi_robust.io.sinks import open_output
from kaldi_robust.launching import own_command
from kaldi_robust.programs import names

_HEADER = b"#!/bin/sh\n# Written by kaldi-robust drop-in.\n"


def _launcher(name: str) -> bytes:
    """Return a shell script, since a `#!` line cannot hold a long path or one with spaces."""
    return _HEADER + os.fsencode(f'exec {shlex.join(own_command(name))} "$@"\n')


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_HEADER)) == _HEADER


def run(job: Job) -> None:
    folder = Path(job.arguments[0]).absolute()
    paths = [folder / name for name in ("kaldi-robust", *names()) if name not in SUBCOMMANDS]
    try:
        for path in paths:
            if os.path.lexists(path) and not _is_ours(path):
                raise InputError(f"{path} exists and is not a launcher of ours; choose a folder of its own")
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            with open_output(str(path)) as sink:
                sink.write(_launcher(path.name))
            path.chmod(0o755)
    except OSError as error:
        raise OutputError(f"cannot write launchers into {folder}: {error.strerror or error}; choose another") from None
    job.log.info(f'Wrote {len(paths)} launchers. End path.sh with: export PATH={shlex.quote(str(folder))}:"$PATH"')


PROGRAM = Program(
    summary="Write a launcher for every program into a folder.",
    arguments="<folder>",
    example="robust-bin",
    option_sets=[],
    run=run,
    details="The launchers use this Python interpreter, whichever environment is active later. With the folder first "
    "on PATH, a recipe runs these extractors in place of Kaldi's.",
)
