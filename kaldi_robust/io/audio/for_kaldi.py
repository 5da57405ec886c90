"""What Kaldi needs before it can read an audio file."""

from __future__ import annotations

import os
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path

from kaldi_robust.errors import InputError
from kaldi_robust.io.audio import wav
from kaldi_robust.io.file_lines import ANY_FORMAT, COPY, FLAC, line_for
from kaldi_robust.io.sources import Source


@cache
def _flac_decoder() -> str:
    """Kaldi's recipes use `flac`, but Kaldi does not bring it."""
    return FLAC if shutil.which("flac") else ANY_FORMAT


def _is_usual_flac(head: bytes) -> bool:
    """Whether its first block gives 16 bits and a length, which `flac` then passes on."""
    form = int.from_bytes(head[18:26], "big")
    bits, length = (form >> 36 & 31) + 1, form & (1 << 36) - 1
    return head.startswith(b"fLaC") and bits == 16 and length > 0


def _decoder(path: Path) -> str:
    if not os.path.isfile(path):  # a named pipe must not be opened
        return COPY
    with suppress(OSError, InputError), open(path, "rb") as file:
        source = Source(file, str(path))
        head = source.peek(wav.PLAIN_BYTES)
        if head.startswith(b"RIFF") and (header := wav.read_header(source)).is_pcm16 and header.data_bytes:
            return COPY
        if _is_usual_flac(head):
            return _flac_decoder()
    return ANY_FORMAT


def wav_line(path: Path) -> str:
    """What follows the key in a wav.scp, for the audio file at that absolute path."""
    return line_for(path, _decoder(path))


def own_wav_line(path: Path) -> str:
    """The same for a file that we wrote, whose ending tells all."""
    return line_for(path, _flac_decoder() if path.name.endswith(".flac") else COPY)
