"""Running the commands of recognisers and front ends, with a log each, and saying why one failed."""

from __future__ import annotations

import os
import re
import resource
import shlex
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.errors import InputError
from kaldi_robust.io.pipes import Command
from kaldi_robust.io.sources import Source
from kaldi_robust.io.specifiers import files_mentioned
from kaldi_robust.io.text import Line, lines_of

_LOG_LINES, _LOG_BYTES = 5, 1 << 16


def quoted(*words: str | Path) -> str:
    return shlex.join(map(str, words))


def filled(template: str, paths: Mapping[str, Path]) -> str:
    """The command with each {name} replaced by one word, within quotes or not. Other braces, such as awk's, stay."""
    parts, opened = [], [""]
    for token in re.findall(r"\{\w+\}|\$\(|\\.|.", template, re.DOTALL):
        quote = opened[-1].strip("(")
        if token[0] == "{" and token[1:-1] in paths:
            word = quoted(paths[token[1:-1]])
            token = quote + word + quote if word.startswith("'") else word
        elif (quote and token[-1] == quote and (quote == "'" or token == quote)) or (opened[-1], token) == ("(", ")"):
            opened.pop()
        elif (not quote and token in ("'", '"', "(")) or (quote != "'" and token == "$("):
            opened.append(token[-1])
        parts.append(token)
    return "".join(parts)


def describe_command(command: str) -> tuple[str, str, bytes]:
    """What changes when the command does, or the program that it starts with, or a file that it names."""
    program = shutil.which("".join(command.split()[:1]).strip("'\""))
    return command, os.getcwd(), describe_files([program or "", *files_mentioned(command)])


def _gist(log: Path) -> str:
    """The end of a log; of Kaldi's, the first errors, since a stack trace follows them."""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - _LOG_BYTES, 0))
        lines = [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]
    errors = [line for line in lines if line.startswith(("ERROR", "ASSERTION_FAILED"))]
    chosen = errors[:2] or lines[-_LOG_LINES:]
    return (
        f"Its log, {log}, says:" + "".join(f"\n    {line[:400]}" for line in chosen) if chosen else "Its log is empty"
    )


def output_of(command: str, log: Path) -> Iterator[Line]:
    """The lines that a command prints, as they come. It fails with an `InputError`."""
    log.touch()
    running = Command(f"exec 2>>{quoted(log)}\n{command}\n", "stdout", share_stdin=False, from_user=True)
    try:
        with running.stream:
            yield from lines_of(Source(running.stream, "what it printed"))
        if running.failure():
            raise InputError(f"it {running.ending()}. {_gist(log)}")
    finally:
        running.stop()


def _processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(command: str, log: Path) -> float:
    """Run a command to its end, with all its output in the log, and return its processor seconds."""
    start = _processor_seconds()
    for _ in output_of(f"exec >&2\n{command}", log):
        pass
    return _processor_seconds() - start
