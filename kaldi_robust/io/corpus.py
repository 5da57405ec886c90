"""The utterances of a data directory, and their division into pieces of work."""

from __future__ import annotations

import io
import os
import stat
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from itertools import islice

from kaldi_robust.errors import InputError
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.recording import Audio
from kaldi_robust.io.audio.segments import SegmentTable
from kaldi_robust.io.sources import Source
from kaldi_robust.io.tables.maps import KeyMap, collect, read_spk2utt, read_utt2spk
from kaldi_robust.io.tables.reading import ScriptPart, Table, files_read
from kaldi_robust.io.text import Line, lines_of, read_lines

_BYTES_PER_SECOND = 32000  # a guess, which only balances the pieces
_UNKNOWN_SECONDS = 10.0
_MOST_MEASURED = 500  # files whose size is asked for, since no job can start until then
# Enough pieces to keep many jobs busy. Each is long enough to repay its set-up, and short enough to do again.
_USUAL_PIECES, _MOST_PIECES = 64, 1000
_SHORTEST_SECONDS, _LONGEST_SECONDS = 120.0, 1200.0


def describe_files(paths: Iterable[str]) -> tuple[bytes, int]:
    """What changes when those files do, and their total size."""
    marks, size = b"", 0
    for path in paths:
        try:
            status = os.stat(path)
        except (OSError, ValueError):
            continue
        if stat.S_ISREG(status.st_mode):
            marks += b" %d %d %d" % (status.st_ino, status.st_size, status.st_mtime_ns)
            size += status.st_size
    return marks, size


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


def _joined(groups: Iterable[list[str]], links: Mapping[str, str]) -> list[list[str]]:
    """The groups, merged wherever two hold keys with the same link."""
    groups = list(groups)
    parents, first_with = list(range(len(groups))), dict[str, int]()

    def root(index: int) -> int:
        while parents[index] != index:
            parents[index] = parents[parents[index]]
            index = parents[index]
        return index

    for index, keys in enumerate(groups):
        for link in {links[key] for key in keys if key in links}:
            parents[root(index)] = root(first_with.setdefault(link, index))
    merged = defaultdict[int, list[str]](list)
    for index, keys in enumerate(groups):
        merged[root(index)] += keys
    return list(merged.values())


class Corpus:
    """`wav.scp`, and `segments` if there is one."""

    def __init__(self, folder: str, listing: bytes | None = None) -> None:
        """A `listing` stands in for the files of that folder, as the content of a wav.scp."""
        segments = os.path.join(folder, "segments")
        self.segmented = listing is None and os.path.lexists(segments)
        if listing is None:
            self.recordings = self._read(os.path.join(folder, "wav.scp"))
        else:
            self.recordings = collect(folder, lines_of(Source(io.BytesIO(listing), folder)), lambda line: line)
        self.utterances = self._read(segments) if self.segmented else self.recordings

    @staticmethod
    def _read(path: str) -> KeyMap[Line]:
        return collect(path, read_lines(path), lambda line: line)

    def recording_of(self, key: str) -> str:
        return "".join(self.utterances[key].fields(2)[1:2]) if self.segmented else key

    def table(self, keys: Sequence[str]) -> Table[Audio]:
        """The audio of those utterances."""
        needed = dict.fromkeys(map(self.recording_of, keys))
        lines = [self.recordings[name] for name in needed if name in self.recordings]
        recordings = ScriptPart(self.recordings.name, lines, read_audio)
        if not self.segmented:
            return recordings
        return SegmentTable(self.utterances.name, recordings, [self.utterances[key] for key in keys])

    def recording(self, name: str) -> Audio:
        with closing(ScriptPart(self.recordings.name, [self.recordings[name]], read_audio)) as table:
            return table.get(name)

    def describe_recording(self, name: str) -> bytes:
        return self.recordings[name].data + describe_files(self._files_of(name))[0]

    def _groups(self, speakers: Mapping[str, str] | None) -> Iterable[list[str]]:
        """What must stay together: a speaker, if estimates are by speaker, and a recording that a command makes."""
        if speakers is None and not self.segmented:
            return ([key] for key in self.utterances)
        groups = defaultdict[str, list[str]](list)
        if speakers is None:
            for key in self.utterances:
                groups[self.recording_of(key)].append(key)
            return groups.values()
        for key, speaker in speakers.items():
            if key in self.utterances:
                groups[speaker].append(key)
        if not self.segmented:
            return groups.values()
        piped = {name for name, line in self.recordings.items() if line.data.endswith(b"|")}
        return _joined(
            groups.values(), {key: name for key in self.utterances if (name := self.recording_of(key)) in piped}
        )

    def _files_of(self, recording: str) -> list[str]:
        words = self.recordings[recording].fields(1) if recording in self.recordings else []
        return files_read(words[1]) if len(words) > 1 else []

    def _seconds(self, key: str) -> float:
        if self.segmented:
            with suppress(ValueError):
                start, end = map(float, self.utterances[key].data.split()[2:4])
                if 0 < end - start < 1e6:
                    return end - start
        return describe_files(self._files_of(self.recording_of(key)))[1] / _BYTES_PER_SECOND or _UNKNOWN_SECONDS

    def pieces(self, speakers: Mapping[str, str] | None, excluded: Container[str]) -> list[list[str]]:
        """The keys that each archive is to hold, which do not depend on the number of jobs.

        With `speakers`, each speaker lies in one piece.
        """
        stride = len(self.utterances) // _MOST_MEASURED + 1
        measured = {key: self._seconds(key) for key in islice(self.utterances, 0, None, stride)}
        usual = sum(measured.values()) / max(len(measured), 1)
        total = usual * len(self.utterances)
        target = max(min(total / _USUAL_PIECES, _LONGEST_SECONDS), total / _MOST_PIECES, _SHORTEST_SECONDS)
        pieces: list[list[str]] = [[]]
        seconds = 0.0
        for group in self._groups(speakers):
            if seconds >= target:
                pieces.append([])
                seconds = 0.0
            for key in group:
                if key not in excluded:
                    pieces[-1].append(key)
                    seconds += measured.get(key, usual)
        return [keys for keys in pieces if keys]

    def describe(self, keys: Sequence[str]) -> bytes:
        """What changes when the audio of those utterances does, as far as that can be seen without reading it."""
        facts = [self.utterances[key].data for key in keys] if self.segmented else []
        for name in dict.fromkeys(map(self.recording_of, keys)):
            if name in self.recordings:
                facts.append(self.describe_recording(name))
        return b"\n".join(facts)
