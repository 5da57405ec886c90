"""The public functions on files. Names are Kaldi's: a path, `-`, a pipe, or for tables a specifier."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io import stats
from kaldi_robust.io.audio import reading
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.tables import matrices
from kaldi_robust.io.tables.reading import UnreadableEntry, open_table, read_object
from kaldi_robust.io.tables.writers import open_writer
from kaldi_robust.record import Storable

S = TypeVar("S", bound=Storable)
FileName = str | os.PathLike[str]


def read_audio(name: FileName, *, channel: int = -1) -> tuple[Array, int]:
    """One channel's samples on the 16-bit scale (`full_scale=32768`), and their rate.

    The samples are (samples,), int16 or float32, and the rate is in Hz. `channel` counts from 0. A `Path` is only ever
    a file, while a string may also be a pipe or `file:offset`.

    >>> audio, rate = kr.read_audio("a1.wav")
    >>> audio.shape, rate
    ((32000,), 16000)
    """
    recording = read_object(name, reading.read_audio)
    return np.array(recording.channel(channel)), recording.rate


def read_matrix(name: FileName) -> Array:
    """A matrix or vector that has no key: a whole file, or `file:offset`, perhaps with a range.

    >>> kr.read_matrix("echo [ 1 2 ] |").tolist()
    [1.0, 2.0]
    """
    return np.array(read_object(os.fspath(name), matrices.read_array))


def read_matrices(rspecifier: str) -> Iterator[tuple[str, Array]]:
    """The keys and matrices or vectors of a table. With the flag `p`, a bad entry is a warning, not an error.

    >>> [(key, matrix.shape) for key, matrix in kr.read_matrices("ark:feats.ark")]
    [('a1', (198, 13))]
    """
    with closing(open_table(rspecifier, matrices.read_array)) as table:
        for key, load in table:
            try:
                array = np.array(load())
            except UnreadableEntry as error:
                raise InputError(f"{key}: {error}" if key else str(error)) from None
            except InputError as error:
                warn(f"skipping {key or 'the rest'}: {error}")
            else:
                yield key, array


def write_matrices(wspecifier: str, entries: Mapping[str, ArrayLike] | Iterable[tuple[str, ArrayLike]]) -> None:
    """Write a table of matrices or vectors. float64 is kept, and all else becomes float32.

    >>> kr.write_matrices("ark,scp:new.ark,new.scp", {"a1": feats})
    >>> kr.read_matrix("new.ark:3").shape
    (198, 13)
    """
    pairs = entries.items() if isinstance(entries, Mapping) else entries
    with open_writer(wspecifier, matrices.write_array) as writer:
        for key, value in pairs:
            array = np.asarray(value)
            if array.ndim not in (1, 2) or array.dtype.kind not in "iuf":
                raise InputError(f"{key}: expected a matrix or a vector, not {array.dtype} of shape {array.shape}")
            writer.write(key, array if array.dtype == np.float64 else array.astype(np.float32, copy=False))


def load_stats(name: FileName, kind: type[S]) -> S:
    """Statistics of the class `kind` from a file that `save_stats` or a program wrote.

    >>> kr.load_stats("train.heq", kr.HeqStats).count
    198
    """
    return read_object(os.fspath(name), lambda source: stats.read_stats(source, [kind]))


def save_stats(name: FileName, statistics: Storable, *, binary: bool = True) -> None:
    """Write statistics. An existing file is replaced only once the new one is complete.

    >>> kr.save_stats("new.heq", kr.HeqStats.estimate([feats]), binary=False)
    >>> kr.load_stats("new.heq", kr.HeqStats).dim
    13
    """
    with open_output(os.fspath(name)) as sink:
        stats.write_stats(sink, statistics, binary)
