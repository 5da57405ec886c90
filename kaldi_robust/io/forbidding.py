"""Refusing commands on behalf of Kaldi's own programs, which do not know that pipes can be forbidden."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path

from kaldi_robust.errors import InputError
from kaldi_robust.io.file_lines import file_in_line
from kaldi_robust.io.pipes import NO_PIPES
from kaldi_robust.io.sources import is_command, open_input
from kaldi_robust.io.specifiers import parse_read_specifier
from kaldi_robust.io.text import Line

_ENDS_IN_PIPE = re.compile(rb"\|\s*(\[[^]]*\])?\s*$")  # a range may follow the command


def _forbidden(place: str) -> InputError:
    return InputError(f"--allow-pipes=false or {NO_PIPES} forbids the command in {place}; name a file instead")


def _refuse_listed_commands(script: str, allow_file_lines: bool) -> None:
    if not os.path.isfile(script):
        raise InputError(f"{NO_PIPES} is set, and only a regular file can be checked for commands, not {script}")
    with open_input(Path(script)) as source:
        # These are the lines as Kaldi sees them: nothing is decoded, and only a line feed ends one.
        for number, data in enumerate(iter(source.readline, b""), 1):
            if _ENDS_IN_PIPE.search(data):
                line = Line(script, number, data.strip())
                if not (allow_file_lines and file_in_line(line.rest())):
                    raise _forbidden(line.place)


def refuse_commands(
    rspecifier: str, rxfilenames: Iterable[str] = (), wspecifier: str = "", *, allow_file_lines: bool = False
) -> None:
    """Raise if one of Kaldi's programs would run a command to read that table and those files, or to write a table.

    With `allow_file_lines`, an scp file may hold the commands of `line_for`, which only read one file.
    """
    table = parse_read_specifier(rspecifier)
    for name in (table.name, *rxfilenames):
        if is_command(name):
            raise _forbidden(name)
    if "|" in wspecifier:
        raise _forbidden(wspecifier)
    if table.kind == "scp":
        _refuse_listed_commands(table.name, allow_file_lines)
