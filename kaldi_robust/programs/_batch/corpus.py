"""The utterances of a data directory, and their division into pieces of work."""

from __future__ import annotations

import os
import stat
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import NamedTuple

from kaldi_robust.errors import InputError
from kaldi_robust.io.audio import Audio, read_audio
from kaldi_robust.io.maps import KeyMap, collect, read_spk2utt, read_utt2spk
from kaldi_robust.io.segments import SegmentTable
from kaldi_robust.io.tables import ScriptPart, Table, files_read
from kaldi_robust.io.text import Line, read_lines

_BYTES_PER_SECOND = 32000  # a guess, which only balances the pieces
_UNKNOWN_SECONDS = 10.0
# Enough pieces to keep many jobs busy. Each is long enough to repay its set-up, and short enough to do again.
_USUAL_PIECES, _MOST_PIECES = 64, 1000
_SHORTEST_SECONDS, _LONGEST_SECONDS = 120.0, 1200.0


class Piece(NamedTuple):
    """Utterances that one process converts into one archive."""

    keys: list[str]
    fingerprint: str
    """Changes with anything that the features depend on."""


def describe_files(paths: Iterable[str]) -> tuple[bytes, int]:
    """What changes when those files do, and their total size."""
    marks, size = b"", 0
    for path in paths:
        try:
            status = os.stat(path)
        except (OSError, ValueError):
            continue
        if stat.S_ISREG(status.st_mode):
            marks += b" %d %d" % (status.st_size, status.st_mtime_ns)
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

    def __init__(self, folder: str) -> None:
        self.recordings = self._read(os.path.join(folder, "wav.scp"))
        segments = os.path.join(folder, "segments")
        self.segmented = os.path.lexists(segments)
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

    def _groups(self, speakers: Mapping[str, str] | None) -> list[list[str]]:
        """What must stay together: a speaker, if estimates are by speaker, and a recording that a command makes."""
        groups = defaultdict[str, list[str]](list)
        if speakers is None:
            for key in self.utterances:
                groups[self.recording_of(key)].append(key)
            return list(groups.values())
        for key, speaker in speakers.items():
            if key in self.utterances:
                groups[speaker].append(key)
        if not self.segmented:
            return list(groups.values())
        piped = {name for name, line in self.recordings.items() if line.data.endswith(b"|")}
        return _joined(
            groups.values(), {key: name for key in self.utterances if (name := self.recording_of(key)) in piped}
        )

    def _seconds(self, key: str, size: int) -> float:
        if self.segmented:
            with suppress(ValueError):
                start, end = map(float, self.utterances[key].data.split()[2:4])
                if 0 < end - start < 1e6:
                    return end - start
        return size / _BYTES_PER_SECOND or _UNKNOWN_SECONDS

    def pieces(self, settings: bytes, speakers: Mapping[str, str] | None, excluded: Container[str]) -> list[Piece]:
        """The work, divided in a way that does not depend on the number of jobs.

        With `speakers`, each speaker lies in one piece.
        """
        measured = []
        for group in self._groups(speakers):
            if not (keys := [key for key in group if key not in excluded]):
                continue
            digest, seconds, name, size = sha256(), 0.0, None, 0
            for key in keys:
                if name != (name := self.recording_of(key)):
                    line = self.recordings[name].data if name in self.recordings else b""
                    marks, size = describe_files(files_read(os.fsdecode(b"".join(line.split(None, 1)[1:]))))
                    digest.update(line + marks + b"\n")
                digest.update(self.utterances[key].data + b"\n")
                seconds += self._seconds(key, size)
            measured.append((keys, seconds, digest.digest()))
        total = sum(seconds for _, seconds, _ in measured)
        target = max(min(total / _USUAL_PIECES, _LONGEST_SECONDS), total / _MOST_PIECES, _SHORTEST_SECONDS)
        pieces, members, digest, length = [], [], sha256(settings), 0.0
        for keys, seconds, mark in measured:
            members += keys
            digest.update(mark)
            length += seconds
            if length >= target or keys is measured[-1][0]:
                pieces.append(Piece(members, digest.hexdigest()[:32]))
                members, digest, length = [], sha256(settings), 0.0
        return pieces
