"""Whole recordings from a data directory, a folder of audio or one file, and new data directories made from them."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.digest import blake2b
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.audio.listing import Note, audio_files, list_audio
from kaldi_robust.io.corpus import Corpus
from kaldi_robust.io.folders import holding, writing
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.staging import PARTIAL, Staging
from kaldi_robust.io.text import read_lines

AUDIO = "audio"
"""The subfolder for audio that is written."""

_MARK = ".kaldi-robust"
_LISTS = re.compile(r"text|segments|stm|glm|(utt|spk|reco)2(?!num_frames)\w+")
_OF_FEATURES = ("feats.scp", "cmvn.scp", "vad.scp", "utt2num_frames", "frame_shift")

Lists = dict[str, list[bytes]]
"""The lines of some files of a data directory, by their names."""


class Recordings(NamedTuple):
    path: Path
    corpus: Corpus
    lists: Lists
    """Those that stay true when the audio is replaced."""


def open_recordings(name: str, note: Note) -> Recordings:
    """A folder is a data directory if it has a wav.scp."""
    if not name or not (path := Path(name).absolute()).exists():
        raise OptionError(f"there is no '{name}'; give a data directory, a folder of audio files, or one such file")
    if (path / "wav.scp").exists():
        files = [each for each in sorted(path.iterdir()) if _LISTS.fullmatch(each.name) and each.is_file()]
        return Recordings(
            path, Corpus(name), {file.name: [line.data for line in read_lines(str(file))] for file in files}
        )
    if path.suffix == ".scp":
        raise OptionError(f"{name} is a list; give the folder that holds it, where it must be called wav.scp")
    listing = list_audio(path, audio_files(path, note)) if path.is_dir() else list_audio(path.parent, [str(path)])
    return Recordings(
        path, Corpus(name, listing.pop("wav.scp")), {key: text.splitlines() for key, text in listing.items()}
    )


def file_name(key: str, facts: bytes, ending: str) -> str:
    """A safe name that recalls the key, and that changes with it and with the facts."""
    stem = re.sub(r"[^A-Za-z0-9_.-]", "_", key).lstrip(".-")[:100]
    return f"{stem}.{blake2b(os.fsencode(key) + b' ' + facts, digest_size=8).hexdigest()}.{ending}".lstrip(".")


def speaker_lists(speakers: Mapping[bytes, bytes]) -> Lists:
    groups = defaultdict[bytes, list[bytes]](list)
    for key in sorted(speakers):
        groups[speakers[key]].append(key)
    return {
        "utt2spk": [b"%s %s" % pair for pair in speakers.items()],
        "spk2utt": [b" ".join([speaker, *keys]) for speaker, keys in groups.items()],
    }


class NewDataDir(NamedTuple):
    folder: Path

    def publish(self, lists: Lists, audio: Iterable[str]) -> None:
        """Write all the lists, sorted as Kaldi wants them. Then delete what described other audio."""
        with closing(Staging()) as staging:
            for name in sorted(lists, key=lambda name: name == "wav.scp"):  # which marks success
                lines = lists[name] if name in ("stm", "glm") else sorted(lists[name], key=lambda line: line.split()[0])
                with open_output(str(self.folder / name), staging) as sink:
                    sink.write(b"".join(line + b"\n" for line in lines))
            staging.commit()
        earlier, kept = (self.folder / _MARK).read_text().split(), set(audio)
        for name in {*filter(_LISTS.fullmatch, earlier), *_OF_FEATURES} - lists.keys():
            (self.folder / name).unlink(missing_ok=True)
        (self.folder / _MARK).write_text(" ".join(lists))
        for path in (self.folder / AUDIO).glob("*"):
            if path.name not in kept and re.search(rf"[0-9a-f]{{16}}\.(wav|flac)({PARTIAL})?$", path.name):
                path.unlink()


@contextmanager
def new_data_dir(name: str, source: Recordings) -> Iterator[NewDataDir]:
    """One that is empty, or that was made in this way before."""
    folder, origin = Path(name).absolute(), source.path.resolve()
    if name in ("", "-") or set(str(folder)) & set("\r\n|"):
        raise OptionError(f"{name!r} cannot be named in a wav.scp; give the plain name of a folder")
    within = folder.resolve().is_relative_to(origin) and not (origin / "wav.scp").exists()
    if within or origin.is_relative_to(folder.resolve()):
        raise OptionError(f"the output {name} is also an input, holds it, or lies within it; write to another folder")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / _MARK).exists():
            raise OptionError(f"{name} holds files that kaldi-robust did not make; name a new or empty folder")
        (folder / _MARK).touch()
        with holding(folder / f"{_MARK}.lock", f"another run is at work in {name}; wait for it to end"):
            if any(os.fsencode(folder / AUDIO) + b"/" in line.data for line in source.corpus.recordings.values()):
                raise InputError(f"{source.corpus.recordings.name} names audio in {name}; write to another folder")
            yield NewDataDir(folder)
