"""Finding the audio in a folder, and naming it as a data directory does."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.audio import ffmpeg
from kaldi_robust.io.audio.formats import AUDIO_ENDINGS, FFMPEG_ENDINGS, HEAD_BYTES, is_container

Note = Callable[[str], None]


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
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (os.path.join(parent, name) for name in sorted(files) if not name.startswith("."))


def audio_files(folder: Path, note: Note = warn, own: Container[str] = ()) -> Iterator[str]:
    """Those whose ending or first bytes say that they hold audio. `note` is told of the others.

    Links to folders are followed, each once. Hidden names are passed over, and so is what the caller wrote there
    itself: `own` has the first parts of those paths.
    """
    others, unread, has_ffmpeg = [], [], ffmpeg.is_usable()
    for path in _visible_files(folder):
        if not _is_audio(path):
            others += [path] * (Path(path).relative_to(folder).parts[0] not in own)
        elif not has_ffmpeg and path.lower().endswith(FFMPEG_ENDINGS):
            unread.append(path)
        elif "\n" in path or "\r" in path:
            warn(f"{path!r} is left out, since wav.scp cannot hold a line break; rename it")
        else:
            yield path
    if unread:
        warn(f"{len(unread)} files such as {unread[0]} are left out, since they need ffmpeg; {ffmpeg.remedy()}")
    if others:
        note(f"{len(others)} files such as {others[0]} were not taken for audio; to use any, list them in a wav.scp")


def _as_key(relative: str) -> bytes:
    return re.sub(rb"[\x00-\x20\x7f]", b"_", os.fsencode(relative)).replace(b"/", b"-")


def list_audio(folder: Path, files: Iterable[str]) -> dict[str, bytes]:
    """The contents of wav.scp, utt2spk and spk2utt, sorted as Kaldi wants them. `folder` is absolute.

    A key is the file's path below the folder. Its speaker is its subfolder, or itself if it lies in none.
    """
    paths = {path: os.path.relpath(path, folder) for path in files}
    if not paths:
        raise InputError(f"{folder} has neither a wav.scp nor audio files; check the folder's name")
    stems = {path: _as_key(os.path.splitext(relative)[0]) for path, relative in paths.items()}
    uses = Counter(stems.values())
    utterances: dict[bytes, tuple[bytes, bytes]] = {}
    for path, relative in paths.items():
        key = stems[path]
        if uses[key] > 1:  # as for a.wav beside a.flac
            key = _as_key(relative)
            while key in utterances or key in uses:
                key += b"_"
        utterances[key] = os.fsencode(path), _as_key(os.path.dirname(relative)) or key
    keys, speakers = sorted(utterances), defaultdict(list)
    for key in keys:
        speakers[utterances[key][1]].append(key)
    return {
        "utt2spk": b"".join(b"%s %s\n" % (key, utterances[key][1]) for key in keys),
        "spk2utt": b"".join(b" ".join([speaker, *speakers[speaker]]) + b"\n" for speaker in sorted(speakers)),
        "wav.scp": b"".join(b"%s %s\n" % (key, utterances[key][0]) for key in keys),
    }
