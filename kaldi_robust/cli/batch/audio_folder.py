"""Making a data directory for a folder of audio files."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path

from kaldi_robust.cli.batch.store import WORK, Store
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.audio import ffmpeg
from kaldi_robust.io.audio.endings import AUDIO_ENDINGS, FFMPEG_ENDINGS

_OTHER_AUDIO = (".wv1", ".wv2")
_STAMPS = f"{WORK}/listed"


def audio_files(folder: Path) -> Iterator[str]:
    """Links to folders are followed, each once. Hidden names are not audio, whatever they end in."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename}: {error.strerror}; make it readable, or move it away")

    visited, others = set(), []
    readable = AUDIO_ENDINGS + FFMPEG_ENDINGS * ffmpeg.is_usable()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(name for name in files if not name.startswith(".")):
            path = os.path.join(parent, name)
            if not name.lower().endswith(readable):
                others += [path] * name.lower().endswith(FFMPEG_ENDINGS + _OTHER_AUDIO)
            else:
                if "\n" in path or "\r" in path:
                    warn(f"{path!r} is left out, since wav.scp cannot hold a line break; rename it")
                else:
                    yield path
    if others:
        warn(
            f"{len(others)} files such as {others[0]} are left out, since their format is not read directly; "
            "install ffmpeg, convert them to WAV or FLAC, or list them in wav.scp with a pipe"
        )


def _as_key(relative: str) -> bytes:
    return re.sub(rb"[\x00-\x20\x7f]", b"_", os.fsencode(relative)).replace(b"/", b"-")


def list_audio(folder: Path) -> dict[str, bytes]:
    """The contents of wav.scp, utt2spk and spk2utt, sorted as Kaldi wants them. `folder` is absolute.

    A key is the file's path below the folder. Its speaker is its subfolder, or itself if it lies in none.
    """
    paths = {path: os.path.relpath(path, folder) for path in audio_files(folder)}
    if not paths:
        raise InputError(
            f"{folder} has neither a wav.scp nor audio files ({', '.join(AUDIO_ENDINGS)}); check the folder's name"
        )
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


def _stamp(folder: Path, source: Path, name: str, content: bytes) -> bytes:
    """The source is named relatively, so that a folder that was moved is still known, and listed anew."""
    facts = os.fsencode(os.path.relpath(source.resolve(), folder.resolve())), name.encode(), content
    return sha256(b"\0".join(facts)).hexdigest().encode() + b"\n"


def _is_ours(folder: Path, source: Path, name: str) -> bool:
    """Whether a list is absent, or as it was written for `source`. Once a user edits it, it is the user's."""
    try:
        return _stamp(folder, source, name, (folder / name).read_bytes()) in (folder / _STAMPS).read_bytes()
    except OSError:
        return not os.path.lexists(folder / name)


def is_audio_folder(folder: Path) -> bool:
    """Whether to list the folder's files. One that was listed before is listed again, so new files are found."""
    return _is_ours(folder, folder, "wav.scp")


def write_listing(store: Store, source: Path, contents: dict[str, bytes]) -> None:
    """Write the lists of `source`. Speaker maps stay if the user made them, or if segments have other keys."""
    folder = store.folder
    if not _is_ours(folder, source, "wav.scp"):
        raise OptionError(
            f"{folder} has a wav.scp that was edited or lists other audio; give that folder as the argument to use "
            "it, or choose another --output-dir"
        )
    if (folder / "segments").exists() or not all(_is_ours(folder, source, name) for name in contents):
        contents = {"wav.scp": contents["wav.scp"]}
    # The present files stay stamped, in case the run is killed before they are replaced.
    present = [(name, (folder / name).read_bytes()) for name in contents if (folder / name).exists()]
    stamps = [_stamp(folder, source, name, content) for name, content in [*present, *contents.items()]]
    store.replace_files({_STAMPS: stamps} | {name: [content] for name, content in contents.items()})
