"""For those who use only a part of a large corpus: a fair part, and a way to know the corpus again."""

from __future__ import annotations

import math
import os
import random
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

import numpy as np

from kaldi_robust.corpus.lists import grouped
from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.digest import blake2b
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, warn

_MOST_READ = 200  # recordings, of whose bytes an identity takes a sample
_READ_BYTES = 1 << 16
_UTTERANCES_OF_A_SPEAKER = 10  # at least, where there are as many, so that a speaker's mean can be told


def evenly_spread(keys: Sequence[str], limit: int) -> list[str]:
    """At most `limit` of the keys, at equal steps; with a limit of 0, all of them."""
    if not 0 < limit < len(keys):
        return list(keys)
    return [keys[n * len(keys) // limit] for n in range(limit)]


def spread_over_speakers(corpus: Corpus, limit: int) -> dict[str, str]:
    """The speaker of each utterance of a fixed sample of at most `limit`; with a limit of 0, of all utterances.

    Each speaker in turn gets an equal share of what room is left. Where speakers are too many for that, a random choice
    of them gets a few utterances each. Without speakers, each utterance is its own.
    """
    keys = sorted(corpus.utterances, key=os.fsencode)
    if not keys:
        raise InputError(f"{corpus.utterances.name} is empty; list the audio in it")
    speaker_of = corpus.speakers() or {key: key for key in keys}
    if 0 < limit < len(keys):
        groups = list(grouped(keys, speaker_of.__getitem__).values())
        random.Random(0).shuffle(groups)
        least_sizes = np.cumsum([min(len(group), _UTTERANCES_OF_A_SPEAKER) for group in groups])
        groups = groups[: np.searchsorted(least_sizes, limit) + 1]
        keys = []
        for done, group in enumerate(sorted(groups, key=len)):  # what a small one leaves goes to the larger
            share = math.ceil((limit - len(keys)) / (len(groups) - done))
            keys += evenly_spread(group, share)
        keys.sort(key=os.fsencode)
    return {key: speaker_of[key] for key in keys}


def _start_of(corpus: Corpus, key: str) -> float:
    """The time at which an utterance starts in its recording."""
    with suppress(ValueError, IndexError):
        return float(corpus.segments[key].fields()[2]) if corpus.segments else 0.0
    return 0.0  # reading the segment reports the fault


def in_random_order(corpus: Corpus) -> Iterator[tuple[str, Audio]]:
    """The utterances that can be read. The recordings come in a fixed random order, and each is decoded once."""
    by_recording = grouped(corpus.utterances, corpus.recording_of)
    names = sorted(by_recording)
    random.Random(0).shuffle(names)
    for name in names:
        keys = sorted(by_recording[name], key=lambda key: _start_of(corpus, key))
        with closing(corpus.part(keys).table()) as table:
            for key, load in table:
                try:
                    yield key, load()
                except InputError as error:
                    warn(f"{key} is left out: {error}")


def _middle_of(path: str) -> bytes:
    with suppress(OSError), open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - _READ_BYTES, 0) // 2)
        return file.read(_READ_BYTES)
    return b""


def identity_of(corpus: Corpus) -> bytes:
    """A digest of a corpus that stays the same after its files are touched, copied or moved.

    It rests on their sizes and a sample of their bytes.
    """
    digest = blake2b(digest_size=16)
    digest.update(b"\n".join(sorted(line.data for line in (corpus.segments or {}).values())))
    stride = len(corpus.recordings) // _MOST_READ + 1
    for number, name in enumerate(sorted(corpus.recordings)):
        command = corpus.rxfilename(name) if corpus.is_piped(name) else ""
        digest.update(os.fsencode(f"{name} {command}\n"))
        for path in filter(os.path.isfile, corpus.files_of(name)):
            digest.update(b"%d " % os.path.getsize(path))
            if number % stride == 0:
                digest.update(_middle_of(path))
    return digest.digest()
