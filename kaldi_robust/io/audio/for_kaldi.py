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
from kaldi_robust.io.sources import open_input


@cache
def _flac_decoder() -> str:
    """The command for FLAC. Kaldi's recipes use `flac`, but Kaldi does not bring it."""
    return FLAC if shutil.which("flac") else ANY_FORMAT


def _is_usual_flac(head: bytes) -> bool:
    """Whether a file is FLAC whose first block gives 16 bits and a length, which `flac` then passes on."""
    fields = int.from_bytes(
        head[18:26], "big"
    )  # they end with 5 bits for the sample size less 1, and 36 for the length
    fields, length = divmod(fields, 1 << 36)
    bits = fields % (1 << 5) + 1
    return head.startswith(b"fLaC") and bits == 16 and length > 0


def _decoder(path: str) -> str:
    """The command that makes 16-bit WAV of a file."""
    with suppress(OSError, InputError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # or a named pipe would wait for a writer
        try:
            head = os.read(descriptor, wav.PLAIN_BYTES)
        finally:
            os.close(descriptor)
        if not head or wav.has_plain_form(head):
            return COPY
        if _is_usual_flac(head):
            return _flac_decoder()
        if head.startswith(b"RIFF"):
            with open_input(Path(path)) as source:
                header = wav.read_header(source)
            return COPY if header.is_pcm16 and header.data_bytes else ANY_FORMAT
    return ANY_FORMAT


def wav_line(path: os.PathLike[str]) -> str:
    """What follows the key in a wav.scp, for the audio file at that absolute path."""
    name = os.fspath(path)
    return line_for(name, _decoder(name))


def own_wav_line(path: Path) -> str:
    """What follows the key in a wav.scp, for a file that we wrote. Its ending tells its format, so it is not read."""
    return line_for(path, _flac_decoder() if path.name.endswith(".flac") else COPY)
