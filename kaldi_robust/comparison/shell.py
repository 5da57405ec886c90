"""Running the commands of recognisers and front ends, with a log each, and saying why one failed."""

from __future__ import annotations

import os
import re
import resource
import shlex
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from kaldi_robust import __version__
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.errors import InputError
from kaldi_robust.io.pipes import Command
from kaldi_robust.io.sources import Source
from kaldi_robust.io.specifiers import files_mentioned
from kaldi_robust.io.text import Line, lines_of

_TOKEN = re.compile(r"\{\w+\}|\$\(|\\.|.", re.DOTALL)
"""A placeholder, the start of a command substitution, an escaped character, or any other character."""
_QUOTES = "'", '"'

# How much of a failed command's log is read, and how much of that is shown.
_TAIL_BYTES = 1 << 16
_LAST_LINES = 5
_KALDI_ERRORS = 2
_LINE_CHARACTERS = 400


def quoted(*words: str | Path) -> str:
    return shlex.join(map(str, words))


def _closes(token: str, context: str) -> bool:
    """Whether the token ends the quotes or brackets that `context` opened."""
    if context == "'":
        return token.endswith("'")  # a backslash escapes nothing here
    return (context, token) in (('"', '"'), ("(", ")"))


def _opens(token: str, context: str) -> bool:
    """Whether the token starts quotes or brackets, within those that `context` opened."""
    if context == "'":
        return False
    if context == '"':
        return token == "$("
    return token in (*_QUOTES, "(", "$(")


def _as_word(path: Path, context: str) -> str:
    """A path as one word. If it needs quotes of its own, any that are open are closed before it and opened after."""
    word = quoted(path)
    return context + word + context if context in _QUOTES and word.startswith("'") else word


def filled(template: str, paths: Mapping[str, Path]) -> str:
    """The command with each {name} replaced by one word, within quotes or not. Other braces, such as awk's, stay."""
    placeholders = {f"{{{name}}}": path for name, path in paths.items()}
    parts = []
    contexts = [""]  # each quote or bracket that is open, with the innermost last
    for token in _TOKEN.findall(template):
        context = contexts[-1]
        if token in placeholders:
            token = _as_word(placeholders[token], context)
        elif _closes(token, context):
            contexts.pop()
        elif _opens(token, context):
            contexts.append(token.removeprefix("$"))
        parts.append(token)
    return "".join(parts)


def describe_command(command: str) -> tuple[str, str, bytes]:
    """A value that changes when the command does, or the program that it starts with, or a file that it names."""
    words = command.split()
    program = shutil.which(words[0].strip("'\"")) if words else None
    return command, os.getcwd(), describe_files([program or "", *files_mentioned(command)])


def _gist(log: Path) -> str:
    """A sentence with the end of a log; of Kaldi's, with the first errors, since a stack trace follows them."""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - _TAIL_BYTES, 0))
        lines = [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]
    if not lines:
        return "Its log is empty"
    errors = [line for line in lines if line.startswith(("ERROR", "ASSERTION_FAILED"))]
    shown = errors[:_KALDI_ERRORS] or lines[-_LAST_LINES:]
    return f"Its log, {log}, says:" + "".join(f"\n    {line[:_LINE_CHARACTERS]}" for line in shown)


def own_warnings(log: Path) -> list[str]:
    """The warnings of our own programs in a log, which may hold those of Kaldi's too."""
    pattern = rf"^WARNING \([\w-]+\[{re.escape(__version__)}\]\) (.*)"
    return re.findall(pattern, log.read_text(errors="replace"), re.MULTILINE)


def output_of(command: str, log: Path) -> Iterator[Line]:
    """The lines that a command prints, as they come. If the command fails, an `InputError` quotes its `log`."""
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
