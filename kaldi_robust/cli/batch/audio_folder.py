"""Making a data directory for a folder of audio files."""

from __future__ import annotations

import os
from hashlib import sha256
from pathlib import Path

from kaldi_robust.cli.batch.store import FAILURES, WORK, Store
from kaldi_robust.errors import OptionError

OWN_FILES = {"data", "frame_shift", FAILURES, "feats.scp", "wav.scp", "utt2spk", "spk2utt", "utt2dur", "utt2num_frames"}
_STAMPS = f"{WORK}/listed"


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
