"""The division of a corpus into pieces of work, which does not depend on the number of jobs."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from itertools import chain, islice

from kaldi_robust.corpus.reading import Corpus

_BYTES_PER_SECOND = 32000  # a guess, which only balances the pieces
_UNKNOWN_SECONDS = 10.0
_MOST_SEGMENT_SECONDS = 1e6  # a longer one is a slip
_MOST_MEASURED = 500  # files whose size is asked for, since no job can start until then
# Enough pieces to keep many jobs busy. Each is long enough to repay its set-up, and short enough to do again.
_USUAL_PIECES, _MOST_PIECES = 64, 1000
_SHORTEST_SECONDS, _LONGEST_SECONDS = 120.0, 1200.0


def _joined(groups: Iterable[list[str]], links: Mapping[str, str]) -> list[list[str]]:
    """The groups, merged wherever two hold keys with the same link."""
    groups = list(groups)
    parents = list(range(len(groups)))
    first_with: dict[str, int] = {}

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


def _groups(corpus: Corpus, speakers: Mapping[str, str] | None) -> Iterable[list[str]]:
    """What must stay together: a speaker, if estimates are by speaker, and a recording that a command makes."""
    utterances = corpus.utterances
    if speakers is None and corpus.segments is None:
        return ([key] for key in utterances)
    groups = defaultdict[str, list[str]](list)
    if speakers is None:
        for key in utterances:
            groups[corpus.recording_of(key)].append(key)
        return groups.values()
    for key, speaker in speakers.items():
        if key in utterances:
            groups[speaker].append(key)
    if corpus.segments is None:
        return groups.values()
    piped = set(filter(corpus.is_piped, corpus.recordings))
    links = {key: corpus.recording_of(key) for key in utterances if corpus.recording_of(key) in piped}
    return _joined(groups.values(), links)


def _seconds(corpus: Corpus, key: str) -> float:
    """A guess at an utterance's length, from its segment or from the size of its files."""
    if corpus.segments is not None:
        with suppress(ValueError):
            start, end = map(float, corpus.segments[key].data.split()[2:4])
            if 0 < end - start < _MOST_SEGMENT_SECONDS:
                return end - start
    files = filter(os.path.isfile, corpus.files_of(corpus.recording_of(key)))
    return sum(map(os.path.getsize, files)) / _BYTES_PER_SECOND or _UNKNOWN_SECONDS


def pieces_of(corpus: Corpus, speakers: Mapping[str, str] | None, excluded: Container[str]) -> list[list[str]]:
    """The keys that each archive is to hold. With `speakers`, each speaker lies in one piece."""
    stride = len(corpus.utterances) // _MOST_MEASURED + 1
    measured = {key: _seconds(corpus, key) for key in islice(corpus.utterances, 0, None, stride)}
    usual = sum(measured.values()) / max(len(measured), 1)
    total = usual * len(corpus.utterances)
    preferred = min(total / _USUAL_PIECES, _LONGEST_SECONDS)
    target = max(preferred, total / _MOST_PIECES, _SHORTEST_SECONDS)
    pieces: list[list[str]] = [[]]
    seconds = 0.0
    for group in _groups(corpus, speakers):
        if seconds >= target:
            pieces.append([])
            seconds = 0.0
        for key in group:
            if key not in excluded:
                pieces[-1].append(key)
                seconds += measured.get(key, usual)
    return [keys for keys in pieces if keys]


def halves_of(piece: Corpus, speakers: Mapping[str, str] | None) -> list[list[str]]:
    """The keys of two smaller pieces, or none if all of it must stay together."""
    groups = list(_groups(piece, speakers))
    middle = len(groups) // 2
    if not middle:
        return []
    return [list(chain(*groups[:middle])), list(chain(*groups[middle:]))]
