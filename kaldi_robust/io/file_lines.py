"""How a file is named in a wav.scp, so that Kaldi reads that file and nothing else.

Kaldi takes some names for commands, offsets or ranges, and reads only 16-bit WAV. Any other file gets a command that
has it as its standard input, so that the name is no argument either. We know these lines by their exact form, and open
the file ourselves.
"""

from __future__ import annotations

import os
import re
import shlex

COPY = "cat"
FLAC = "flac -c -d -s -"
ANY_FORMAT = "wav-enhance --print-args=false --strength=0 --dereverb=false - -"
"""This decoder changes no sample. Unlike ffmpeg and sox in a pipe, it gives the length that wav-to-duration needs."""

# These patterns are compiled on first use, since every program imports this module and few need them.
# Kaldi's scripts split a line at white space and join it again, so only single spaces survive in a name.
_UNSPELLABLE = r"[\x00-\x1f\x7f]|  "
_MISREAD = r"\||[ \]]$|:[0-9]+$"
_DECODER = "|".join(map(re.escape, (COPY, FLAC, ANY_FORMAT)))
_QUOTED = rf"(?P<decoder>{_DECODER}) <(?P<name>'?/.*) \|"
_ESCAPED = rf"f=\$\(printf '(?P<name>/(?:[\w/.-]|\\[0-3][0-7][0-7])*)\.'\); (?P<decoder>{_DECODER}) <.*"


def _as_octal(name: str) -> str:
    """A name as a format of printf, with octal escapes for all but the safest bytes."""
    return re.sub(rb"[^\w/.-]", lambda match: b"\\%03o" % ord(match[0]), os.fsencode(name)).decode()


def _from_octal(escaped: str) -> str:
    return os.fsdecode(re.sub(rb"\\(...)", lambda match: bytes([int(match[1], 8)]), os.fsencode(escaped)))


def _unquoted(word: str) -> str:
    """The inverse of `shlex.quote`."""
    return word[1:-1].replace("'\"'\"'", "'") if word.startswith("'") else word


def line_for(path: str | os.PathLike[str], decoder: str = COPY) -> str:
    """The rxfilename of an absolute path. `decoder` makes 16-bit WAV of the file."""
    name = os.fspath(path)
    if re.search(_UNSPELLABLE, name):
        # The dot keeps the shell from dropping a last line break.
        return f"f=$(printf '{_as_octal(name)}.'); {decoder} <\"${{f%.}}\" |"
    if decoder != COPY or re.search(_MISREAD, name):
        return f"{decoder} <{shlex.quote(name)} |"
    return name


def file_in_line(rxfilename: str) -> str | None:
    """The file of a command that `line_for` would write, letter for letter; None for any other rxfilename."""
    if not rxfilename.endswith("|"):
        return None
    if match := re.fullmatch(_QUOTED, rxfilename):
        name = _unquoted(match["name"])
    elif match := re.fullmatch(_ESCAPED, rxfilename):
        name = _from_octal(match["name"])
    else:
        return None
    return name if "\0" not in name and line_for(name, match["decoder"]) == rxfilename else None
