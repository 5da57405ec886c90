"""For those who use only a part of a large corpus: a fair part, and a way to know the corpus again."""

from __future__ import annotations

import os
import random
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress

from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.digest import blake2b
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, warn

_MOST_READ = 200  # recordings, of whose bytes an identity takes a sample
_READ_BYTES = 1 << 16


def _start_of(corpus: Corpus, key: str) -> float:
    """The time at which an utterance starts in its recording."""
    with suppress(ValueError, IndexError):
        return float(corpus.segments[key].fields()[2]) if corpus.segments else 0.0
    return 0.0  # reading the segment reports the fault


def in_random_order(corpus: Corpus) -> Iterator[tuple[str, Audio]]:
    """The utterances that can be read. The recordings come in a fixed random order, and each is decoded once."""
    by_recording = defaultdict[str, list[str]](list)
    for key in corpus.utterances:
        by_recording[corpus.recording_of(key)].append(key)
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
