"""Finding the audio in a folder. What is found is a `FoundFile` and not text, so no name is taken for a command."""

from __future__ import annotations

import os
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.audio import ffmpeg
from kaldi_robust.io.audio.formats import AUDIO_ENDINGS, FFMPEG_ENDINGS, HEAD_BYTES, is_container

Note = Callable[[str], None]
"""Takes a remark for the log."""


class FoundFile(NamedTuple):
    """An absolute path. A `Path` takes longer to make and to send to a worker than a short file takes to read."""

    path: str

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


def _is_audio(path: str) -> bool:
    if path.lower().endswith(AUDIO_ENDINGS + FFMPEG_ENDINGS):
        return True
    with suppress(OSError):
        if os.path.isfile(path):  # a named pipe must not be opened
            with open(path, "rb") as file:
                return is_container(file.read(HEAD_BYTES))
    return False


def _visible_files(folder: Path) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename}: {error.strerror}; make it readable, or move it away")

    visited = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        start = os.path.join(parent, "")
        yield from (start + name for name in sorted(files) if not name.startswith("."))


def audio_files(folder: Path, note: Note = warn, own: Container[str] = ()) -> Iterator[FoundFile]:
    """The files whose ending or first bytes say that they hold audio. `note` is told of the others.

    Links to folders are followed, each once. Hidden names are passed over, and so is what the caller wrote there
    itself: `own` has the first parts of those paths.
    """
    has_ffmpeg = ffmpeg.is_usable()
    others = []
    unread = []
    for path in _visible_files(folder):
        if not _is_audio(path):
            if Path(path).relative_to(folder).parts[0] not in own:
                others.append(path)
        elif not has_ffmpeg and path.lower().endswith(FFMPEG_ENDINGS):
            unread.append(path)
        else:
            yield FoundFile(path)
    if unread:
        warn(f"{len(unread)} files such as {unread[0]} are left out, since they need ffmpeg; {ffmpeg.remedy()}")
    if others:
        note(f"{len(others)} files such as {others[0]} were not taken for audio; to use any, list them in a wav.scp")
