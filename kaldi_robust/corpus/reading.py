"""The recordings and utterances of a data directory, a folder of audio files, or one such file."""

from __future__ import annotations

import os
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from kaldi_robust.corpus.finding import FoundFile, Note, audio_files
from kaldi_robust.corpus.naming import name_files
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.audio.for_kaldi import wav_line
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.segments import SegmentTable
from kaldi_robust.io.tables.maps import KeyMap, collect, lines_by_key, read_spk2utt, read_utt2spk
from kaldi_robust.io.tables.reading import (
    Entry,
    Table,
    UnreadableEntry,
    file_behind,
    files_read,
    read_listed,
    read_object,
)
from kaldi_robust.io.text import Line, read_lines

Origin = Line | FoundFile
"""Where a recording is: a line of a wav.scp, which a user wrote, or a file that we found."""


@dataclass(slots=True)
class Corpus:
    """Recordings and the utterances in them, which are the whole recordings unless there are segments.

    It is small enough to be sent to a worker once `part` or `only` has cut it down.
    """

    recordings: KeyMap[Origin]
    segments: KeyMap[Line] | None = None
    directory: Path | None = None
    """The data directory whose lists describe it, if any."""
    found_speakers: KeyMap[str] | None = None
    """The speaker of each file that we found."""

    @property
    def utterances(self) -> KeyMap[Origin] | KeyMap[Line]:
        return self.recordings if self.segments is None else self.segments

    def recording_of(self, key: str) -> str:
        """The name of an utterance's recording. It is empty if the segment's line has none."""
        if self.segments is None:
            return key
        fields = self.segments[key].fields(2)
        return fields[1] if len(fields) > 1 else ""

    def place_of(self, key: str) -> str:
        """An utterance's file or line, for a message."""
        origin = self.utterances[key]
        return str(origin) if isinstance(origin, FoundFile) else origin.place

    def speakers(self) -> KeyMap[str] | None:
        """The speaker of each utterance, if speakers are known."""
        if self.directory is None:
            return self.found_speakers
        return read_speakers(_table_at(self.directory / "utt2spk"), _table_at(self.directory / "spk2utt"))

    def only(self, names: Iterable[str]) -> Corpus:
        """A corpus of those of these recordings that this one has, whole."""
        recordings: KeyMap[Origin] = KeyMap(self.recordings.name)
        recordings.update({name: self.recordings[name] for name in names if name in self.recordings})
        return Corpus(recordings)

    def part(self, keys: Iterable[str]) -> Corpus:
        """A corpus of those utterances, in that order."""
        if self.segments is None:
            return self.only(keys)
        segments: KeyMap[Line] = KeyMap(self.segments.name)
        segments.update({key: self.segments[key] for key in keys})
        return Corpus(self.only(map(self.recording_of, segments)).recordings, segments)

    def recording(self, name: str) -> Audio:
        origin = self.recordings[name]
        try:
            return read_object(origin, read_audio) if isinstance(origin, FoundFile) else read_listed(origin, read_audio)
        except InputError as error:
            raise UnreadableEntry(str(error)) from None

    def table(self) -> Table[Audio]:
        """The audio of the utterances. Each recording is decoded once."""
        recordings = _Recordings(self)
        if self.segments is None:
            return recordings
        return SegmentTable(self.segments.name, recordings, self.segments.values())

    def rxfilename(self, name: str) -> str:
        """What names a recording in another wav.scp."""
        origin = self.recordings[name]
        return wav_line(origin) if isinstance(origin, FoundFile) else origin.rest()

    def files_of(self, name: str) -> list[str]:
        """The files that a recording is read from. For a command, these are the words that may name files."""
        origin = self.recordings.get(name)
        if origin is None:
            return []
        return [origin.path] if isinstance(origin, FoundFile) else files_read(origin.rest())

    def is_piped(self, name: str) -> bool:
        """Whether a recording comes from a command, whose output may change unseen."""
        origin = self.recordings[name]
        if isinstance(origin, FoundFile) or not origin.data.endswith((b"|", b"-")):
            return False
        return file_behind(origin.rest()) is None

    def has_pipes(self) -> bool:
        return any(map(self.is_piped, self.recordings))

    def spelling_of(self, name: str) -> bytes:
        """A recording's line of wav.scp, or for a file that we found its name and its path."""
        origin = self.recordings[name]
        return os.fsencode(f"{name} {origin.path}") if isinstance(origin, FoundFile) else origin.data

    def describe(self) -> bytes:
        """What changes when the audio of the utterances does, as far as that can be seen without reading it."""
        facts = [line.data for line in (self.segments or {}).values()]
        for name in self.recordings:
            facts.append(self.spelling_of(name) + describe_files(self.files_of(name)))
        return b"\n".join(facts)


def _table_at(path: Path) -> str:
    """The rspecifier of a list, or nothing if it is absent."""
    return f"ark:{path.absolute()}" if os.path.lexists(path) else ""


class _Recordings(Table[Audio]):
    """The whole recordings of a corpus, as a table."""

    def __init__(self, corpus: Corpus) -> None:
        self.name = corpus.recordings.name
        self._corpus = corpus

    def __iter__(self) -> Iterator[Entry[Audio]]:
        return ((name, partial(self._corpus.recording, name)) for name in self._corpus.recordings)

    def get(self, key: str) -> Audio:
        return self._corpus.recording(key)

    def files(self) -> Iterator[str]:
        return (path for name in self._corpus.recordings for path in self._corpus.files_of(name))

    def close(self) -> None:
        """Each recording is read to its end at once, so nothing stays open."""


def read_speakers(utt2spk: str, spk2utt: str) -> KeyMap[str] | None:
    """Each utterance's speaker from either rspecifier, in the order of `spk2utt`. If both are given, they agree."""
    listed = read_utt2spk(utt2spk) if utt2spk else None
    if not spk2utt:
        return listed
    groups = read_spk2utt(spk2utt)
    speakers: KeyMap[str] = KeyMap(groups.name)
    speakers.update((key, speaker) for speaker, keys in groups.items() for key in keys)
    if listed is None:
        return speakers
    for key, speaker in listed.items():
        if speakers.setdefault(key, speaker) != speaker:
            raise InputError(
                f"'{key}' belongs to '{speaker}' in {listed.name}, but to '{speakers[key]}' in {groups.name}; "
                "correct one of them, or delete the stale one"
            )
    speakers.name = listed.name
    return speakers


def with_lists_of(directory: Path, recordings: KeyMap[Origin]) -> Corpus:
    """A corpus of those recordings, with the segments and speakers of a data directory."""
    for path in (directory / "segments", directory / "utt2spk", directory / "spk2utt"):
        if recordings and os.path.isfile(path) and not any(read_lines(path)):
            raise InputError(f"{path} is empty, so it fits no utterance; write it again, or delete it")
    path = directory / "segments"
    segments = lines_by_key(str(path), read_lines(path)) if os.path.lexists(path) else None
    return Corpus(recordings, segments, directory)


def is_data_dir(folder: Path) -> bool:
    return os.path.lexists(folder / "wav.scp")


def read_data_dir(directory: Path) -> Corpus:
    path = directory / "wav.scp"
    return with_lists_of(directory, collect(str(path), read_lines(path), lambda line: line))


def find_corpus(path: Path, note: Note, own: Container[str] = ()) -> Corpus:
    """The audio below a folder, or one file. The path is absolute, and `own` is as for `audio_files`."""
    if path.is_dir():
        found = name_files(path, audio_files(path, note, own))
    else:
        found = name_files(path.parent, [FoundFile(str(path))])
    if not found:
        raise InputError(f"{path} has neither a wav.scp nor audio files; check the folder's name")
    recordings: KeyMap[Origin] = KeyMap(str(path))
    speakers: KeyMap[str] = KeyMap(str(path))
    for key, speaker, file in found:
        recordings[key] = file
        speakers[key] = speaker
    return Corpus(recordings, found_speakers=speakers)


def open_corpus(name: str, note: Note) -> Corpus:
    """The corpus that a user names: a data directory, a folder of audio, or one file."""
    path = Path(name).absolute()
    if not name or not path.exists():
        raise OptionError(f"there is no '{name}'; give a data directory, a folder of audio files, or one such file")
    if is_data_dir(path):
        return read_data_dir(Path(name))
    if path.suffix == ".scp":
        raise OptionError(f"{name} is a list; give the folder that holds it, where it must be called wav.scp")
    return find_corpus(path, note)
