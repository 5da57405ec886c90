"""Decoding by ffmpeg, for what libsndfile cannot read. It is handed an open file, and never sees a name."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.pipes import pipes_allowed
from kaldi_robust.io.sources import Source

# Containers of audio only: a playlist could make it read other files.
_FORMATS = "mov,matroska,aac,amr,asf,ogg,mp3,flac,wav,w64,aiff,caf,ac3,eac3,ape,wv,tta,shn,mpegts,avi,flv,nistsphere"
_WORDS = f"-nostdin -v error -protocol_whitelist file -format_whitelist {_FORMATS} -i file:/dev/stdin -map 0:a:0"
_LOG_BYTES = 300


def is_usable() -> bool:
    return pipes_allowed() and bool(shutil.which("ffmpeg"))


def remedy() -> str:
    """For when it is not usable."""
    return ("install it" if pipes_allowed() else "allow commands") + ", or convert the audio to WAV or FLAC"


@contextmanager
def as_wav(file: IO[bytes], name: str) -> Iterator[Source]:
    """The first audio track of a regular file, as a float WAV stream."""
    command = ["ffmpeg", *_WORDS.split(), "-c:a", "pcm_f32le", "-f", "wav", "-"]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        assert process.stdout
        source = Source(process.stdout, name)
        try:
            if started := bool(source.peek(1)):
                yield source
            process.wait()
        finally:
            process.kill()
        log.seek(0)
        said = " ".join(log.read(_LOG_BYTES).decode(errors="replace").split())
    if process.returncode or not started:
        raise InputError(f"ffmpeg says: {said or 'there is no audio'}")
    if said:
        warn(f"{name} may be cut off or damaged, since ffmpeg says: {said}")
